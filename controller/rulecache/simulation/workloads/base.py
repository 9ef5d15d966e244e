"""What a workload is: a pool of entries or headers, and a seeded sequence of places in that pool."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Union

import numpy
from numpy.typing import NDArray

from rulecache.simulation.requests import Idle, Lookup, Piece, Traffic
from rulecache.table.base import Table
from rulecache.table.graph import Graph

PIECE = 65_536
MOST_ITEMS = 5_000_000

Places = NDArray[numpy.int64]
Run = Union[Places, Idle]


class Scene(NamedTuple):
    """What a workload is made for. Without a graph it brings its own."""

    graph: Graph | None
    requests: int
    seed: int
    capacity: int
    alpha: int
    delay: int

    def rng(self, stream: int = 1) -> numpy.random.Generator:
        return numpy.random.default_rng([abs(self.seed), stream])


class Pool(NamedTuple):
    graph: Graph
    members: list[Any]  # headers if the graph is a table, and otherwise entries


class Generated(Traffic):
    """The first `length` requests of `runs()`, which may be endless."""

    length: int

    def __init__(self, pool: Pool, runs: Callable[[], Iterable[Run]], length: int) -> None:
        self.graph = pool.graph
        self.length = length
        self._members = pool.members
        self._runs = runs
        self._own = _Entries(pool.members, pool.graph.lookup if isinstance(pool.graph, Table) else int)

    def pieces(self, lookup: Lookup | None = None) -> Iterator[Piece]:
        entries = _Entries(self._members, lookup) if lookup and isinstance(self.graph, Table) else self._own
        left = self.length
        for run in self._runs():
            if isinstance(run, Idle):
                yield run
                continue
            places = run[:left]
            for start in range(0, len(places), PIECE):
                yield entries.at(places[start : start + PIECE])
            left -= len(places)
            if not left:
                return


class _Entries:
    """The entry of each member of a pool, looked up once, when it is first requested."""

    def __init__(self, members: list[Any], lookup: Callable[[Any], int]) -> None:
        self._members = members
        self._lookup = lookup
        self._known = numpy.zeros(len(members), bool)
        self._entries = numpy.empty(len(members), object)  # an IPv6 route does not fit a machine word

    def at(self, places: Places) -> list[int]:
        fresh = numpy.unique(places[~self._known[places]])
        self._entries[fresh] = [self._lookup(self._members[place]) for place in fresh.tolist()]
        self._known[fresh] = True
        found: list[int] = self._entries[places].tolist()
        return found


@dataclass(frozen=True)
class Workload:
    summary: str
    make: Callable[..., Traffic]  # takes a Scene, and the options that were given
    options: Mapping[str, Callable[[object], float]]
    requests: int = 1_000_000
    sized_unless: tuple[str, ...] = ()  # it follows the capacity, unless all of these are given
    sized: bool = False  # it always does

    def __str__(self) -> str:
        return f"{self.summary} ({', '.join(self.options)})" if self.options else self.summary
