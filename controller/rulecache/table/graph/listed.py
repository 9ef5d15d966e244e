"""A dependency graph given by its edges, for items that are not rules."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Union

from rulecache.table.graph import Forest, Graph

Names = Union[Mapping[int, str], Sequence[str]]


class CycleError(ValueError):
    """Each entry of `cycle` depends on the next, and the last on the first."""

    def __init__(self, cycle: list[int]) -> None:
        super().__init__(cycle)
        self.cycle = cycle


def graph_of(edges: Mapping[int, Sequence[int]], names: Names | None = None) -> Graph:
    """The graph in which each key depends directly on its values; a `Forest` if it is one.

    An entry that is only depended on needs no key. Ranks rise level by level from the leaves.
    """
    needs = {entry: tuple(dict.fromkeys(others)) for entry, others in edges.items() if others}
    dependents: dict[int, list[int]] = {}
    for entry, others in needs.items():
        for other in others:
            dependents.setdefault(other, []).append(entry)
    order: list[int] = []
    waiting = {entry: len(others) for entry, others in needs.items()}
    level = {entry for entry in chain(edges, dependents) if entry not in needs}
    while level:
        start = len(order)
        order += sorted(level)
        level = set()
        for entry in order[start:]:
            for dependent in dependents.get(entry, ()):
                waiting[dependent] -= 1
                if not waiting[dependent]:
                    del waiting[dependent]
                    level.add(dependent)
    if waiting:
        raise CycleError(_cycle(needs, waiting))
    forest = all(len(above) == 1 for above in dependents.values())
    return (_ListedForest if forest else _Listed)(needs, order, names)


def _cycle(needs: Mapping[int, Sequence[int]], stuck: Mapping[int, int]) -> list[int]:
    """Every stuck entry needs another, so a walk among them must meet itself."""
    place: dict[int, int] = {}
    entry = next(iter(stuck))
    while entry not in place:
        place[entry] = len(place)
        entry = next(other for other in needs[entry] if other in stuck)
    return list(place)[place[entry] :]


class _Listed(Graph):
    def __init__(self, needs: Mapping[int, Sequence[int]], order: list[int], names: Names | None) -> None:
        self._needs = needs
        self._ranks = {entry: rank for rank, entry in enumerate(order)}
        self._names = names

    def __len__(self) -> int:
        return len(self._ranks)

    def entries(self) -> Iterator[int]:
        return iter(self._ranks)

    def dependencies(self, entry: int) -> Sequence[int]:
        return self._needs.get(entry, ())

    def rank(self, entry: int) -> int:
        return self._ranks[entry]

    def name(self, entry: int) -> str:
        return str(entry) if self._names is None else self._names[entry]

    @property
    def has_dependencies(self) -> bool:
        return bool(self._needs)

    def closure(self, entry: int, limit: int) -> Sequence[int]:
        return (entry,) if limit > 0 and entry not in self._needs else super().closure(entry, limit)


class _ListedForest(_Listed, Forest):
    def closure(self, entry: int, limit: int) -> Sequence[int]:
        return super().closure(entry, limit) if self.closure_size(entry) <= limit else ()

    def width(self, limit: int) -> int:
        return min(limit, len(self) - len(self._needs))  # the leaves
