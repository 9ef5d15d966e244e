"""Options: declared once here, and taken from flags, then RULECACHE_* variables, then a TOML file."""

from __future__ import annotations

import codecs
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from rulecache import values
from rulecache.errors import InputError, did_you_mean
from rulecache.kernel import values as kernel_values
from rulecache.policies.options import PolicyOptions
from rulecache.values import Address

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PREFIX = "RULECACHE_"
MAX_CAPACITY = 100_000_000
MAX_CONFIG_BYTES = 16 << 20

T = TypeVar("T")


class Option(NamedTuple):
    parse: Callable[[object], object]
    metavar: str
    help: str


class Place(NamedTuple):
    """Where a value came from: a flag, a variable, or a line of the configuration file."""

    source: str
    line: int | None = None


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
    log_interval: float = _option(
        10.0, values.real(0, 86400), "SECONDS", "How often the counters are logged; 0 for never."
    )
    listen: Address = _option(Address("127.0.0.1", 6653), values.address, "ADDR", "Where switches connect.")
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
    found = [
        *(_from_file(str(config), places) if config else ()),
        *_from_environment(environ),
        *((name, value, Place(flag_name(name))) for name, value in given.items()),
    ]
    chosen: dict[str, Any] = {}
    for name, value, place in found:
        try:
            chosen[name] = OPTIONS[name].parse(value)
        except ValueError as error:
            raise InputError(f"{name}: {error}" if place.line else str(error), *place) from None
        if OPTIONS[name].metavar in ("FILE", "DIR") and place.source == config:
            chosen[name] = str(Path(place.source).parent / chosen[name])
        places[name] = place
    return Settings(**chosen, places=places)


def _from_environment(environ: Mapping[str, str]) -> Iterator[tuple[str, object, Place]]:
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


def _from_file(path: str, places: dict[str, Place]) -> Iterator[tuple[str, object, Place]]:
    text = _read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        position = re.search(r" \(at line (\d+), column \d+\)", str(error))
        cause = str(error).replace(position[0], "") if position else str(error)
        raise InputError(f"not valid TOML: {cause}", path, int(position[1]) if position else None) from None

    def find(pattern: str) -> Place:
        found = re.search(pattern, text, re.MULTILINE)
        return Place(path, text.count("\n", 0, found.start()) + 1 if found else None)

    def find_key(key: str) -> Place:
        return find(rf"""^[ \t\[]*["']?{re.escape(key)}["']?[ \t]*[=\].]""")

    seen = set()
    for key, value in document.items():
        name = key.lower().replace("-", "_")
        if name not in OPTIONS:
            raise InputError(f"unknown key {key!r}{did_you_mean(name, list(OPTIONS))}", *find_key(key))
        if name in seen:
            raise InputError(f"{name} is given twice", *find_key(key))
        seen.add(name)
        if isinstance(value, dict):
            places.update({f"{name}.{label}": find_key(label) for label in value})
        elif isinstance(value, list):
            places.update({f"{name}.{item}": find(re.escape(str(item))) for item in value})
        yield name, value, find_key(key)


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
