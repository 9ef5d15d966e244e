"""The best static cache on any graph. That is NP-hard: HiGHS solves it if it can, else it is greedy.

A best cache is a union of the closures of *candidates*: entries whose requests outweigh their own cost.
Entries that the same candidates need come and go together, so they are merged into one *group*.
"""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy

from rulecache.simulation.yardsticks.linear import LinearProgram, OutOfTime, has_solver
from rulecache.table.graph import Graph

MOST_CONSTRAINTS = 100_000
SECONDS = 10.0


class _Group(NamedTuple):
    entries: list[int]
    saving: int
    needed_by: array[int]  # candidates, by number


def best_closures(
    graph: Graph, capacity: int, alpha: int, requests: Counter[int], updates: Counter[int]
) -> tuple[list[int], bool]:
    """The entries to cache, and whether they are known to be the best."""

    def saving(entry: int) -> int:
        return requests[entry] - alpha * (1 + updates[entry])

    candidates = [entry for entry in requests if saving(entry) > 0]
    needed_by: dict[int, array[int]] = defaultdict(lambda: array("i"))
    for number, candidate in enumerate(candidates):
        for entry in graph.closure(candidate, capacity):
            needed_by[entry].append(number)
    if all(len(numbers) == 1 and candidates[numbers[0]] == entry for entry, numbers in needed_by.items()):
        return sorted(needed_by, key=saving, reverse=True)[:capacity], True  # no candidate needs anything
    alike: dict[bytes, list[int]] = defaultdict(list)
    for entry, numbers in needed_by.items():
        alike[numbers.tobytes()].append(entry)
    groups = [_Group(same, sum(map(saving, same)), needed_by[same[0]]) for same in alike.values()]
    if has_solver() and sum(len(group.needed_by) for group in groups) <= MOST_CONSTRAINTS:
        with suppress(OutOfTime):
            return _exact(groups, candidates, capacity), True
    return _greedy(groups, len(candidates), capacity), False


def _exact(groups: list[_Group], candidates: list[int], capacity: int) -> list[int]:
    program = LinearProgram("static")
    taken = [program.variable(-group.saving, integral=True) for group in groups]
    variable_of = {entry: variable for variable, group in zip(taken, groups) for entry in group.entries}
    for variable, group in zip(taken, groups):
        for number in group.needed_by:
            if (dependent := variable_of[candidates[number]]) != variable:
                program.constrain([(dependent, 1), (variable, -1)], high=0)
    program.constrain(zip(taken, (len(group.entries) for group in groups)), high=capacity)
    values = program.solve(SECONDS).values
    return [entry for entry, variable in variable_of.items() if values[variable] > 0.5]


def _greedy(groups: list[_Group], candidates: int, capacity: int) -> list[int]:
    """Again and again, the closure that fits and saves the most for each entry that it adds."""
    sizes, savings = numpy.zeros(candidates), numpy.zeros(candidates)
    needs = [array("i") for _ in range(candidates)]
    for place, group in enumerate(groups):
        sizes[group.needed_by] += len(group.entries)
        savings[group.needed_by] += group.saving
        for number in group.needed_by:
            needs[number].append(place)
    chosen: list[int] = []
    left = dict(enumerate(groups))
    while True:
        rates = numpy.where(sizes <= capacity - len(chosen), savings, 0) / numpy.maximum(sizes, 1)
        best = int(rates.argmax())
        if rates[best] <= 0:
            return chosen
        for group in [left.pop(place) for place in needs[best] if place in left]:
            chosen += group.entries
            sizes[group.needed_by] -= len(group.entries)
            savings[group.needed_by] -= group.saving
