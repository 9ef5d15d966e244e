"""The shape of a dependency graph: the numbers that the papers' guarantees depend on.

Always: a figure says whether it is exact, and the work is bounded by counts, not by a clock, so a table
gets the same figures on every machine.
"""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from rulecache.table.graph import Forest, Graph, closure_sets, largest_antichain

EXACT, AT_LEAST, ESTIMATE, ABOUT_AT_LEAST = "exact", "lower bound", "estimate", "estimated lower bound"

EXACT_ENTRIES = 20_000
EXACT_WORK = 15_000_000
LEVELLED_ENTRIES = 40_000
SAMPLE = 300
SAMPLED_CLOSURE = 500  # a sampled closure is followed only so far
_SEARCH_ENTRIES, _SEARCH_EDGES, _SEARCH_BRANCHES = 3_000, 20_000_000, 3


class Figure(NamedTuple):
    value: int
    accuracy: str = EXACT


class Shape(NamedTuple):
    height: Figure  # the entries of the longest chain
    largest_antichain: Figure  # the most entries of which none needs another
    closure_median: Figure  # a closure counts the entry itself
    closure_p90: Figure
    closure_max: Figure


def shape_of(graph: Graph) -> Shape:
    if not len(graph):
        return Shape(*[Figure(0)] * len(Shape._fields))
    if isinstance(graph, Forest):
        return _of_forest(graph)
    entries = list(graph.entries())
    levels = Counter(depth for _, depth in islice(graph.depths(), LEVELLED_ENTRIES))
    if len(levels) == 1 and len(entries) <= LEVELLED_ENTRIES:
        return Shape(Figure(1), Figure(len(entries)), *_spread([1]))
    closures = closure_sets(graph, EXACT_WORK) if len(entries) <= EXACT_ENTRIES else None
    if closures is not None:
        sizes = sorted(bin(members).count("1") for members in closures)
        return Shape(Figure(len(levels)), Figure(largest_antichain(closures)), *_spread(sizes))

    height = Figure(len(levels))
    if len(entries) > LEVELLED_ENTRIES:
        height = Figure(max(len(levels), _long_chain(graph, entries)), AT_LEAST)
    sample = random.Random(0).sample(entries, min(SAMPLE, len(entries)))
    # The plain search stops at the limit, where a table's own may first work out much more.
    sizes = sorted(
        len(Graph.closure(graph, entry, SAMPLED_CLOSURE)) or SAMPLED_CLOSURE + 1 for entry in sample
    )
    median, p90, _ = (
        Figure(size, ESTIMATE if size <= SAMPLED_CLOSURE else ABOUT_AT_LEAST) for size, _ in _spread(sizes)
    )
    largest = max(sizes[-1], height.value, *(1 + len(graph.dependencies(entry)) for entry in entries[-20:]))
    most = Figure(largest, EXACT if largest == len(entries) else AT_LEAST)
    return Shape(height, Figure(max(levels.values()), AT_LEAST), median, p90, most)


def _of_forest(forest: Forest) -> Shape:
    heights: dict[int, int] = {}  # of the entries that are not leaves
    for entry in sorted(forest.sizes, key=forest.rank):
        height = heights.setdefault(entry, 2)
        if (parent := forest.parent(entry)) is not None:
            heights[parent] = max(heights.get(parent, 0), height + 1)
    leaves = len(forest) - len(forest.sizes)
    sizes = [1] * leaves + sorted(forest.sizes.values())
    return Shape(Figure(max(heights.values(), default=1)), Figure(leaves), *_spread(sizes))


def _spread(sizes: Sequence[int]) -> list[Figure]:
    """The median, the 90th percentile and the largest of sorted sizes, by nearest rank."""
    return [Figure(sizes[-(-len(sizes) * percent // 100) - 1]) for percent in (50, 90, 100)]


def _long_chain(graph: Graph, entries: list[int]) -> int:
    """The longest chain among the last entries, their last dependencies, and so on down."""
    followed: dict[int, Sequence[int]] = {}
    stack, edges = entries[-_SEARCH_ENTRIES:], 0
    while stack and len(followed) < _SEARCH_ENTRIES and edges < _SEARCH_EDGES:
        if (entry := stack.pop()) not in followed:
            needs = graph.dependencies(entry)
            edges += len(needs)
            followed[entry] = needs[-_SEARCH_BRANCHES:]
            stack += followed[entry]
    heights: dict[int, int] = {}
    for entry in sorted(followed, key=graph.rank):
        heights[entry] = 1 + max((heights.get(other, 1) for other in followed[entry]), default=0)
    return max(heights.values())
