"""Options: declared once here, and taken from flags, then RULECACHE_* variables, then a TOML file."""

from __future__ import annotations

import codecs
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from rulecache import dpids, values
from rulecache.errors import InputError, did_you_mean
from rulecache.kernel import values as kernel_values
from rulecache.policies.options import PolicyOptions
from rulecache.spill import values as spill_values
from rulecache.values import Address

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PREFIX = "RULECACHE_"
MAX_CAPACITY = 100_000_000
MAX_CONFIG_BYTES = 16 << 20

# Switches that agree in these share one table.
TABLE_OPTIONS = ("rules", "format", "table", "peer", "next_hops", "port_names", "ports", "default", "pinned")
# These cannot be set for one switch. Every other option can.
_PROCESS_OPTIONS = (
    "listen", "http", "token", "token_file", "state", "change_timeout", "log_interval", "allowed_dpids",
    "tls_cert", "tls_key", "tls_ca", "follow_kernel_table", "interfaces", "unresolved",
    "spill_port", "spill_for", "spill_from", "spill_samples",
)  # fmt: skip

T = TypeVar("T")


class Option(NamedTuple):
    parse: Callable[[object], object]
    metavar: str
    help: str


class Place(NamedTuple):
    """Where a value came from: a flag, a variable, or a line of the configuration file."""

    source: str
    line: int | None = None


Given = tuple[str, object, Place]  # an option's name, and its value as written


def _option(default: T, parse: Callable[[object], T], metavar: str, help: str) -> T:
    return field(default=default, metadata={"option": Option(parse, metavar, help)})


@dataclass(frozen=True)
class Settings:
    rules: str | None = _option(None, values.text, "FILE", "The rule table.")
    format: str | None = _option(None, values.text, "NAME", "The table's format; else its content tells.")
    table: str | None = _option(None, values.name, "NAME", "Which table to read, of a file with several.")
    peer: str | None = _option(
        None, values.name, "ADDR|AS", "Take this BGP peer's paths, not the shortest of all peers."
    )
    next_hops: Mapping[str, str] = field(
        default_factory=dict, metadata={"option": Option(values.text_table, "", "Actions for each label.")}
    )
    port_names: Mapping[str, int] = field(
        default_factory=dict,
        metadata={"option": Option(values.port_table, "", "The number of each named port.")},
    )
    ports: tuple[int, ...] = _option(
        (), values.ports, "2-5", "Spread rules that have no actions over these ports, for experiments."
    )
    default: str = _option("drop", values.text, "ACTIONS", "Actions for traffic that no rule matches.")
    pinned: tuple[str, ...] = _option(
        (), values.texts, "FLOW;...", "Flows that stand above the table and are always installed."
    )
    follow_kernel_table: int | None = _option(
        None, kernel_values.table, "N", "Mirror this Linux routing table, in place of a rule file."
    )
    interfaces: Mapping[str, int] | None = _option(
        None, kernel_values.interfaces, "NAME=PORT,...", "For a kernel table: each interface's switch port."
    )
    unresolved: str = _option(
        "drop", values.text, "ACTIONS", "For a kernel table: actions for routes without a usable next hop."
    )
    policy: str = _option("bucketing-bypass", values.text, "NAME", "What decides which entries are cached.")
    entries: str | None = _option(
        None,
        values.choice("rules", "slices"),
        "rules|slices",
        "Cache whole rules, or slices cut from them, which only `adaptive` takes by default.",
    )
    merge: bool = _option(
        False, values.flag, "", "Let a slice span rules with equal actions. This gives up per-rule counts."
    )
    capacity: int | None = _option(
        None, values.whole(1, MAX_CAPACITY), "N", "The most entries in a switch; else what it has free."
    )
    alpha: int = _option(
        2, values.whole(1, 1_000_000), "A", "The cost of one install or eviction, counted in misses."
    )
    seed: int = _option(0, values.whole(0, 2**63), "S", "The seed of every random choice.")
    rent: str = _option(
        "", values.text, "RENT", "For the elastic policies: what holding entries costs a step."
    )
    sizes: str = _option("", values.text, "SIZES", "For the elastic policies: each entry's size.")
    weights: str = _option(
        "", values.text, "WEIGHTS", "For the elastic policies: each entry's eviction cost."
    )
    period: int = _option(
        0,
        values.whole(0, 10**12),
        "N",
        "For the CacheFlow policies: packets between choices; 0 for every poll.",
    )
    flow_mods_per_second: int = _option(
        5000, values.whole(0, 10**9), "N", "The budget of installs and evictions a switch; 0 for none."
    )
    poll_interval: float = _option(
        1.0, values.real(0.01, 3600), "SECONDS", "How often flow counters are read, to learn of hits."
    )
    table_id: int = _option(0, values.whole(0, 254), "N", "The switch's flow table that rulecache uses.")
    audit_interval: float = _option(
        30.0,
        values.real(0, 86400),
        "SECONDS",
        "How often a switch's table is checked and repaired; 0 for never.",
    )
    settle: float = _option(
        0.0,
        values.real(0, 60),
        "SECONDS",
        "The wait after each barrier, for a switch that confirms too early.",
    )
    bundles: bool = _option(True, values.flag, "", "Send flow-mods in bundles, if the switch has them.")
    miss_rate: int = _option(
        0,
        values.whole(0, 2**32 - 1),
        "N",
        "Let a meter in the switch pass so many misses a second; 0 for no meter.",
    )
    spill_port: Mapping[int, int] | None = _option(
        None, spill_values.links, "PORT=DPID,...", "Send misses out of these ports to software switches."
    )
    spill_for: int | None = _option(None, dpids.dpid, "DPID", "The switch that has the spill ports.")
    spill_from: tuple[int, ...] = _option(
        (), spill_values.edge_ports, "1-4", "The ports by which its spilled traffic comes and goes."
    )
    spill_samples: int = _option(
        1000, values.whole(1, 10**6), "N", "The misses a second that a software switch shows the policy."
    )
    log_interval: float = _option(
        10.0, values.real(0, 86400), "SECONDS", "How often the counters are logged; 0 for never."
    )
    listen: Address = _option(Address("127.0.0.1", 6653), values.address, "ADDR", "Where switches connect.")
    allowed_dpids: tuple[int, ...] = _option(
        (), dpids.dpids, "DPID,...", "Serve only the switches with these datapath ids."
    )
    tls_cert: str | None = _option(None, values.text, "FILE", "For TLS: the controller's certificate.")
    tls_key: str | None = _option(None, values.text, "FILE", "For TLS: the controller's private key.")
    tls_ca: str | None = _option(
        None, values.text, "FILE", "For TLS: the authority that signs the switches' certificates."
    )
    http: Address = _option(
        Address("127.0.0.1", 8653), values.address, "ADDR", "The address of the controller's HTTP server."
    )
    token: str | None = field(
        default=None, repr=False, metadata={"option": Option(values.text, "", "The API's token.")}
    )
    token_file: str | None = _option(None, values.text, "FILE", "A file that holds the API's token.")
    state: str | None = _option(None, values.text, "DIR", "A folder in which changes outlive the controller.")
    change_timeout: float = _option(
        10.0, values.real(0, 3000), "SECONDS", "How long the answer to a change waits for the switches."
    )
    # The whole settings of each switch that has a [switches.DPID] table.
    switches: Mapping[int, Settings] = field(default_factory=dict)
    # By option name, or by "name.item" for one label or pinned flow.
    places: Mapping[str, Place] = field(default_factory=dict, compare=False)

    def policy_options(self) -> PolicyOptions:
        return PolicyOptions(rent=self.rent, sizes=self.sizes, weights=self.weights, period=self.period)

    def error(self, name: str, cause: str, item: str = "") -> InputError:
        """An error about an option's value that points to where the value was given."""
        place = self.places.get(f"{name}.{item}") or self.places.get(name) or Place(flag_name(name))
        return InputError(cause, *place)


OPTIONS: dict[str, Option] = {
    each.name: each.metadata["option"] for each in fields(Settings) if each.metadata
}


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def read_settings(
    flags: Mapping[str, object] | None = None, environ: Mapping[str, str] = os.environ
) -> Settings:
    """`flags` holds the command line's values by option name, and perhaps a `config` file."""
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    config = given.pop("config", None) or environ.get(PREFIX + "CONFIG")
    places: dict[str, Place] = {}
    file = _File(str(config)) if config else None
    found = [
        *(file.options(file.document, places) if file else ()),
        *_from_environment(environ),
        *((name, value, Place(flag_name(name))) for name, value in given.items()),
    ]
    settings = Settings(**_parse(found, config, places), places=places)
    return replace(settings, switches=file.switches(settings)) if file else settings


def _parse(found: list[Given], config: object, places: dict[str, Place]) -> dict[str, Any]:
    chosen: dict[str, Any] = {}
    for name, value, place in found:
        try:
            chosen[name] = OPTIONS[name].parse(value)
        except ValueError as error:
            raise InputError(f"{name}: {error}" if place.line else str(error), *place) from None
        if OPTIONS[name].metavar in ("FILE", "DIR") and place.source == str(config):
            chosen[name] = str(Path(place.source).parent / chosen[name])
        places[name] = place
    return chosen


def _from_environment(environ: Mapping[str, str]) -> Iterator[Given]:
    known = [*OPTIONS, "config"]
    for variable, value in environ.items():
        name = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or name == "config" or not value:
            continue
        if name in OPTIONS:
            yield name, value, Place(variable)
        elif hint := did_you_mean(name.upper(), [each.upper() for each in known]):
            raise InputError("unknown option" + hint.replace("'", "'" + PREFIX, 1), variable)
        else:  # perhaps a variable of the user's own scripts
            print(f"{variable}: warning: not an option of rulecache", file=sys.stderr)


class _File:
    def __init__(self, path: str) -> None:
        self._path, self._text = path, _read_text(path)
        try:
            self.document = tomllib.loads(self._text)
        except tomllib.TOMLDecodeError as error:
            position = re.search(r" \(at line (\d+), column \d+\)", str(error))
            cause = str(error).replace(position[0], "") if position else str(error)
            line = int(position[1]) if position else None
            raise InputError(f"not valid TOML: {cause}", path, line) from None
        self._sections = self.document.pop("switches", {})

    def options(self, table: dict[str, Any], places: dict[str, Place], start: int = 0) -> Iterator[Given]:
        """`start` is where `table` begins in the text."""
        seen = set()
        for key, value in table.items():
            name, place = key.lower().replace("-", "_"), self._find_key(key, start)
            if name not in OPTIONS:
                hint = did_you_mean(name, [*OPTIONS] if start else [*OPTIONS, "switches"])
                raise InputError(f"unknown key {key!r}{hint}", *place)
            if name in seen:
                raise InputError(f"{name} is given twice", *place)
            seen.add(name)
            if isinstance(value, dict):
                places.update({f"{name}.{label}": self._find_key(label, start) for label in value})
            elif isinstance(value, list):
                places.update({f"{name}.{item}": self._find(re.escape(str(item)), start) for item in value})
            yield name, value, place

    def switches(self, main: Settings) -> dict[int, Settings]:
        shape = "expected a table of options for each switch, as in [switches.1]"
        if not isinstance(self._sections, dict):
            raise InputError(shape, *self._find_key("switches"))
        found: dict[int, Settings] = {}
        for key, section in self._sections.items():
            name = rf"""["']?{re.escape(key)}["']?[ \t]*[=\].]"""
            heading = re.search(rf"(?m)^[ \t\[]*switches[ \t]*\.[ \t]*{name}", self._text)
            heading = heading or re.search(rf"(?m)^[ \t]*{name}", self._text)
            start = heading.start() if heading else 0
            place = self._place(start) if heading else self._find_key("switches")
            if not isinstance(section, dict):
                raise InputError(shape, *place)
            try:
                dpid = dpids.dpid(key)
            except ValueError as error:
                raise InputError(str(error), *place) from None
            if dpid in found:
                raise InputError(f"switch {dpid} is given twice", *place)
            found[dpid] = self._switch(main, section, start)
        return found

    def _switch(self, main: Settings, section: dict[str, Any], start: int) -> Settings:
        places = dict(main.places)
        given = list(self.options(section, places, start))
        own = _parse(given, self._path, places)
        for name, _, place in given:
            if name in _PROCESS_OPTIONS:
                raise InputError(f"{name} is for the whole controller; put it above the first table", *place)
            if name in TABLE_OPTIONS and main.follow_kernel_table and "rules" not in own:
                raise InputError(f"{name} needs `rules` here: switches share a kernel table as it is", *place)
        if "rules" in own and not (main.rules and _same_path(own["rules"], main.rules)):
            own = {**dict.fromkeys(("format", "table", "peer", "follow_kernel_table")), **own}
        return replace(main, **own, places=places)

    def _find_key(self, key: str, start: int = 0) -> Place:
        before = r"^(?:[ \t\[]*switches\b[^#\n]*?[.{,])?[ \t\[]*"
        return self._find(rf"""{before}["']?{re.escape(key)}["']?[ \t]*[=\].]""", start)

    def _find(self, pattern: str, start: int) -> Place:
        found = re.compile(pattern, re.MULTILINE).search(self._text, start)
        return self._place(found.start()) if found else Place(self._path)

    def _place(self, at: int) -> Place:
        return Place(self._path, self._text.count("\n", 0, at) + 1)


def _same_path(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)


def _read_text(path: str) -> str:
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the configuration: {error.strerror}", path) from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"a configuration may have at most {MAX_CONFIG_BYTES >> 20} MB", path)
    try:
        text = raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError("not UTF-8 text; save the file as UTF-8", path, line) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
