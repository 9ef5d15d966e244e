"""Seeded traffic, named as `NAME[:key=value,...]`."""

from __future__ import annotations

from rulecache.errors import InputError, did_you_mean
from rulecache.formats.text.report import quote
from rulecache.settings.values import real, whole
from rulecache.simulation.workloads import generic, papers, worst
from rulecache.simulation.workloads.base import MOST_ITEMS, Workload

_SIZE, _EXPONENT, _EPOCHS, _HEIGHT = whole(1, MOST_ITEMS), real(0, 20), whole(1, 10_000), whole(1, 20)
_ZIPF = {"exponent": _EXPONENT, "pool": _SIZE}
_PAPER, _WORST = 5_000, 100_000  # requests

WORKLOADS: dict[str, Workload] = {
    "zipf": Workload("Steady Zipf popularity: the steady reference workload", generic.zipf, _ZIPF),
    "drifting": Workload(
        "Zipf popularity whose ranks change: the drifting reference workload",
        generic.drifting,
        {**_ZIPF, "epochs": _EPOCHS, "drift": real(0, 1)},
    ),
    "bursts": Workload(
        "Zipf draws, each repeated in a burst", generic.bursts, {"length": real(1, 1e6), **_ZIPF}
    ),
    "flows": Workload(
        "Interleaved flows, fitted to real traces: the demo's traffic",
        generic.flows,
        {"concurrent": whole(1, 1_000_000), "burst": real(1, 1000), "tail": real(0.1, 20), **_ZIPF},
    ),
    "scan": Workload(
        "A hot set, interrupted by one-off scans",
        generic.scan,
        {"hot": _SIZE, "length": _SIZE, "every": whole(1, 10**12)},
        sized_unless=("hot", "length"),
    ),
    "loop": Workload(
        "A cycle one longer than the cache", generic.loop, {"length": _SIZE}, sized_unless=("length",)
    ),
    "shift": Workload(
        "A hot set that changes all at once",
        generic.shift,
        {"hot": _SIZE, "epochs": _EPOCHS},
        sized_unless=("hot",),
    ),
    "tree-zipf": Workload(
        "The dependency paper's binary tree, Zipf over its levels",
        papers.tree_zipf,
        {"exponent": _EXPONENT, "height": _HEIGHT},
        _PAPER,
        sized=True,
    ),
    "tree-geometric": Workload(
        "The same tree, geometric over its nodes",
        papers.tree_geometric,
        {"p": real(0, 1), "height": _HEIGHT},
        _PAPER,
        sized=True,
    ),
    "zeta": Workload(
        "The delayed-hits paper's Zipf, over endlessly many items",
        papers.zeta,
        {"exponent": real(1.01, 20)},
        _PAPER,
    ),
    "worst-dependency": Workload(
        "Lower bound of dependency-aware caching: a chain and lone items",
        worst.dependency,
        {"width": whole(2, MOST_ITEMS)},
        _WORST,
        sized=True,
    ),
    "worst-tree": Workload(
        "Lower bound of tree caching: a cycle of leaves, each alpha times", worst.tree, {}, _WORST, sized=True
    ),
    "worst-delayed": Workload(
        "Lower bound of delayed hits: bursts as long as the delay", worst.delayed, {}, _WORST, sized=True
    ),
    "worst-paging": Workload(
        "Lower bound of paging and elastic caching: one item too many, at random",
        worst.paging,
        {},
        _WORST,
        sized=True,
    ),
}
ALIASES = {"steady": "zipf", "drifting-zipf": "drifting", "reference": "drifting"}


def parse_workload(text: str) -> tuple[str, dict[str, float]]:
    """A key of WORKLOADS, and the options given."""
    name, _, rest = (part.strip() for part in text.lower().partition(":"))
    name = name.replace("_", "-")
    name = ALIASES.get(name, name)
    if name not in WORKLOADS:
        hint = did_you_mean(name, [*WORKLOADS, *ALIASES])
        raise InputError(f"unknown workload {quote(name)}{hint}; there are {', '.join(WORKLOADS)}")
    known = WORKLOADS[name].options
    options: dict[str, float] = {}
    for pair in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"workload {name}: expected KEY=VALUE, not {quote(key)}")
        if key not in known:
            hint = did_you_mean(key, list(known)) or f" (known: {', '.join(known) or 'none'})"
            raise InputError(f"workload {name}: unknown option {quote(key)}{hint}")
        if key in options:
            raise InputError(f"workload {name}: {key} is given twice")
        try:
            options[key] = known[key](value)
        except ValueError as error:
            raise InputError(f"workload {name}: {key}: {error}") from None
    return name, options
