"""What spill mode supports. All else is refused before it is served."""

from __future__ import annotations

from collections.abc import Iterable

from rulecache.errors import InputError
from rulecache.openflow.spill.ways import reserved
from rulecache.settings.options import TABLE_OPTIONS, Settings
from rulecache.table.actions import NAMED_PORTS, Actions
from rulecache.table.fields import FIELDS
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes, Rule, Rules
from rulecache.table.wildcards import WildcardTable

_PORT_NAMES = {number: name for name, number in NAMED_PORTS.items()}


def check_options(settings: Settings) -> None:
    links = settings.spill_port
    if not links:
        if settings.spill_from or settings.spill_for is not None:
            raise settings.error("spill_from" if settings.spill_from else "spill_for", "needs --spill-port")
        return
    if settings.spill_for is None or not settings.spill_from:
        raise settings.error("spill_port", "needs --spill-for DPID and --spill-from PORTS as well")
    if settings.spill_for in links.values():
        raise settings.error("spill_for", "the caching switch cannot be a software switch too")
    if both := set(links).intersection(settings.spill_from):
        raise settings.error("spill_from", f"port {min(both)} is a spill port")
    for own in settings.switches.values():
        for name in TABLE_OPTIONS:
            if getattr(own, name) != getattr(settings, name):
                raise own.error(name, "with --spill-port, all switches share one table")
    _check_room(settings, 0)


def check_spillable(settings: Settings, full: FullTable) -> None:
    if not settings.spill_port:
        return
    if cause := _unsupported(settings, full.default):
        raise settings.error("default", cause)
    for rule in full.pinned.rules:
        if cause := _unfit_to_pin(settings, rule):
            raise settings.error("pinned", cause)
    _check_room(settings, len(full.pinned))
    table = full.table
    assert isinstance(table, (RouteTable, WildcardTable))
    check_rules(settings, table.routes if isinstance(table, RouteTable) else table.rules, settings.rules)


def check_rules(settings: Settings, rules: Rules, source: str | None = None) -> None:
    """Raises for a rule that cannot be spilled. They have their actions."""
    if not settings.spill_port:
        return
    if isinstance(rules, Routes):
        for outcome, route in dict(zip(rules.outcomes.values(), rules.outcomes)).items():
            if cause := _unsupported(settings, outcome.actions or ()):
                raise InputError(cause, source, rules.lines.get(route) or None)
        return
    for rule in sorted(rules, key=lambda rule: rule.line):
        if cause := _unsupported(settings, rule.outcome.actions or (), rule.matches):
            raise InputError(cause, source, rule.line or None)


def _check_room(settings: Settings, pinned: int) -> None:
    own = settings.switches.get(settings.spill_for or 0, settings)
    if own.capacity is not None and own.capacity < (needed := reserved(settings) + pinned):
        what = "with the pinned flows" if pinned else "alone"
        raise own.error("capacity", f"--spill-port {what} needs {needed} entries here")


def _unfit_to_pin(settings: Settings, rule: Rule) -> str | None:
    """Pinned flows stay in the caching switch, and may do anything that keeps off the spill ports."""
    for kind, value, _ in rule.outcome.actions or ():
        name = _PORT_NAMES.get(value, "") if kind == "output" else kind
        if name in ("flood", "all", "normal", "group"):
            return f"{name} could send a frame out of a spill port; name the ports, as in output:1,output:2"
        if kind == "output" and value in (settings.spill_port or ()):
            return f"output to port {value}, which is a spill port"
    return _from_spill_port(settings, rule.matches)


def _from_spill_port(settings: Settings, matches: Iterable[Match]) -> str | None:
    for match in matches:
        if (port := FIELDS["in_port"].read(match.value)) in (settings.spill_port or ()):
            return f"in_port={port} is a spill port, which carries no traffic of its own"
    return None


def _unsupported(settings: Settings, actions: Actions, matches: Iterable[Match] = ()) -> str | None:
    for place, (kind, value, field) in enumerate(actions, 1):
        if kind != "output":
            if kind not in ("set_field", "dec_ttl") or field.startswith("vlan") or field == "in_port":
                return f"--spill-port does not support {kind}{f' on {field}' if field else ''}"
        elif place < len(actions):
            return "--spill-port supports one output a rule, as its last action"
        elif value in _PORT_NAMES:
            if _PORT_NAMES[value] != "in_port":
                return f"--spill-port does not support output to {_PORT_NAMES[value]}"
        elif value not in settings.spill_from:
            return f"output to port {value}, which is not among --spill-from"
    return _from_spill_port(settings, matches)
