"""The dependency graph, as the policies see it. Entries are integers, of no meaning to a policy."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Optional

# Finding the largest antichain exactly takes a matching on the transitive closure.
EXACT_WIDTH_LIMIT = 1_000
_WIDTH_SAMPLE = 10_000
_MOST_PARENTS = 170_000
_UNION = 10  # joining two sets takes about as long as reading this many edges


class Graph(ABC):
    """Always: acyclic, and every entry ranks above all that it depends on."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of entries."""

    @abstractmethod
    def entries(self) -> Iterator[int]:
        """Every entry, by rising rank."""

    @abstractmethod
    def dependencies(self, entry: int) -> Sequence[int]:
        """Entries that `entry` depends on. Those that follow through another may be left out."""

    @abstractmethod
    def rank(self, entry: int) -> int:
        """The entry's place in one fixed order in which dependencies come first."""

    def name(self, entry: int) -> str:
        """What a user calls the entry."""
        return str(entry)

    @property
    def has_dependencies(self) -> bool:
        return any(map(self.dependencies, self.entries()))

    def closure(self, entry: int, limit: int) -> Sequence[int]:
        """`entry` and all that it needs, by rising rank; empty if they are more than `limit`."""
        seen = {entry}
        stack = [entry]
        while stack and len(seen) <= limit:
            fresh = set(self.dependencies(stack.pop())) - seen
            seen |= fresh
            stack += fresh
        return sorted(seen, key=self.rank) if len(seen) <= limit else ()

    def depths(self) -> Iterator[tuple[int, int]]:
        """Every entry, by rising rank, with the length of the longest chain of dependencies under it."""
        depth: dict[int, int] = {}
        for entry in self.entries():
            depth[entry] = 1 + max(map(depth.__getitem__, self.dependencies(entry)), default=-1)
            yield entry, depth[entry]

    def depth(self, entry: int) -> int:
        return self._depths.get(entry, 0)

    @cached_property
    def _depths(self) -> dict[int, int]:
        return {entry: depth for entry, depth in self.depths() if depth}

    def width(self, limit: int) -> int:
        """The size of the largest antichain, or `limit` if that is smaller.

        Past EXACT_WIDTH_LIMIT entries it is a lower bound: the most that share a depth, among the first
        few thousand. Only its logarithm is used, so that is near enough, and edits do not renew it.
        """
        return min(limit, self._width)

    @cached_property
    def _width(self) -> int:
        if len(self) <= EXACT_WIDTH_LIMIT:
            return largest_antichain(closure_sets(self, sys.maxsize) or [])
        return max(Counter(depth for _, depth in islice(self.depths(), _WIDTH_SAMPLE)).values())


class Parents(dict[int, Optional[int]]):
    """For each entry, the one that depends directly on it, or None. They are found when first asked for.

    A dict of all would take a tenth of a second to grow, and no miss would be answered meanwhile.
    """

    def __init__(self, find: Callable[[int], int | None]) -> None:
        super().__init__()
        self._find = find

    def __missing__(self, entry: int) -> int | None:
        if len(self) >= _MOST_PARENTS:
            self.clear()
        parent = self[entry] = self._find(entry)
        return parent


class Forest(Graph):
    """A graph in which at most one entry depends directly on any other."""

    @cached_property
    def parents(self) -> Parents:
        found = {child: entry for entry in self.entries() for child in self.dependencies(entry)}
        return Parents(found.get)

    @cached_property
    def sizes(self) -> dict[int, int]:
        """For each entry but the leaves, the size of its subtree."""
        sizes: dict[int, int] = {}
        for entry in self.entries():
            if children := self.dependencies(entry):
                sizes[entry] = 1 + sum(sizes.get(child, 1) for child in children)
        return sizes

    def parent(self, entry: int) -> int | None:
        return self.parents[entry]

    def closure_size(self, entry: int) -> int:
        return self.sizes.get(entry, 1)


def closure_sets(graph: Graph, work: int) -> list[int] | None:
    """Each closure by rising rank, with bit `i` for the `i`-th entry. None past `work`, in edges read.

    networkx would hold each related pair as an object, and a firewall of 1,000 rules has most of a million.
    """
    import numpy  # slow to import, and `rulecache --help` comes by this module

    places = {entry: place for place, entry in enumerate(graph.entries())}
    closures: list[int] = []
    inner = 0  # the entries that need others
    for entry, place in places.items():
        needs = graph.dependencies(entry)
        work -= len(needs)
        if work < 0:
            return None
        members = 0
        if needs:
            flags = numpy.zeros(place, bool)
            flags[[places[other] for other in needs]] = True
            members = int.from_bytes(numpy.packbits(flags, bitorder="little").tobytes(), "little")
            inner |= 1 << place
        unasked = members & inner
        while unasked:  # the last one's closure covers most of the others
            below = closures[unasked.bit_length() - 1]
            work -= _UNION
            members |= below
            unasked &= ~below
        closures.append(members | 1 << place)
    return closures


def largest_antichain(closures: list[int]) -> int:
    """Dilworth's theorem: the entries, less a maximum matching of each with one that it needs."""
    below = [members ^ 1 << place for place, members in enumerate(closures)]
    everyone = free = (1 << len(below)) - 1
    partner: dict[int, int] = {}  # of a needed entry
    single = [place for place, members in enumerate(below) if members]
    while True:
        unseen, still_single = everyone, []
        for start in single:
            path, through = [start], list[int]()
            while path and not below[path[-1]] & free:
                if options := below[path[-1]] & unseen:
                    through.append(options.bit_length() - 1)
                    unseen ^= 1 << through[-1]
                    path.append(partner[through[-1]])
                else:
                    path.pop()
                    del through[-1:]
            if path:
                through.append((below[path[-1]] & free).bit_length() - 1)
                free ^= 1 << through[-1]
                partner.update(zip(through, path))
            else:
                still_single.append(start)
        if len(still_single) == len(single):  # no augmenting path is left
            return len(below) - len(partner)
        single = still_single
