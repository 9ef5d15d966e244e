"""Ports that a flow calls by name, as in `in_port="eth0"` and `output:eth0`.

Names become numbers before a flow is parsed, by the `PortNames` in force:

    with naming(PortNames({"eth0": 1})):
        rule = parse_flow("in_port=eth0,actions=drop")

Always: a name without a number is an error, unless provisional numbers were asked for. A table that holds
those may be checked, but must pass through `renumbered` before it forwards anything.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from rulecache.errors import InputError, did_you_mean
from rulecache.formats.text.report import quote
from rulecache.table.actions import NAMED_PORTS

# Open vSwitch refuses these numbers, and OpenFlow's reserved ports lie above them.
PROVISIONAL = range(0xFFFF0000, 0xFFFFF000)

_KEYWORDS = (*NAMED_PORTS, "table", "none", "any")
_PORT = re.compile(
    r"""\b((?:in_port(?:_oxm)?|output)\s*[:=(]\s*)
        ("(?:[^"\\]|\\.){1,99}" | [a-z_][\w./@-]* | [0-9]{10} | 0x[0-9a-f]{8}) (?=[\s,)]|$)""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_NAMES_SHOWN = 8


class PortNames:
    """`used` collects the names that were asked for, and `waiting` those that got a provisional number."""

    def __init__(
        self,
        known: Mapping[str, int],
        provisional: bool = False,
        remedy: str = "no switch is at hand, so give it under [port_names] in the configuration",
    ) -> None:
        self.used: dict[str, int] = {}
        self.waiting: dict[str, int] = {}
        self._known = known
        self._provisional = provisional
        self._remedy = remedy

    def number(self, name: str) -> int:
        if name in self._known:
            return self.used.setdefault(name, self._known[name])
        if not self._provisional:
            hint = did_you_mean(name, [*self._known, *NAMED_PORTS])
            raise InputError(
                f"unknown port {quote(name)}{hint}: its OpenFlow number is needed; {self._remedy}"
            )
        if name not in self.waiting and len(self.waiting) == len(PROVISIONAL):
            raise InputError(f"more port names than the limit of {len(PROVISIONAL):,}")
        return self.waiting.setdefault(name, PROVISIONAL.start + len(self.waiting))


_in_force: ContextVar[PortNames | None] = ContextVar("port_names", default=None)


@contextmanager
def naming(names: PortNames) -> Iterator[PortNames]:
    """Whatever is parsed meanwhile, on this thread, takes its port numbers from `names`."""
    token = _in_force.set(names)
    try:
        yield names
    finally:
        _in_force.reset(token)


def names_in_force() -> PortNames | None:
    return _in_force.get()


def with_numbers(text: str) -> str:
    """A flow or its actions, with a number in place of each port's name. Names keep their letter case."""
    return _PORT.sub(_numbered, text)


def listed(names: Mapping[str, int]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(map(quote, sorted(names)[:_NAMES_SHOWN])) + more


def _numbered(found: re.Match[str]) -> str:
    name = found[2]
    names = names_in_force() or PortNames({})
    if name.lower() in _KEYWORDS:
        return found[0]
    if name[0].isdigit():
        if int(name, 16 if "x" in name.lower() else 10) in PROVISIONAL:
            raise InputError(f"port {name} is reserved")
        return found[0]
    if name[0] == '"':
        name = name[1:-1]
        with suppress(ValueError):
            name = json.loads(found[2])  # ovs-ofctl escapes as JSON does
    return f"{found[1]}{names.number(name)}"
