"""A graph's transitive closure as integers with one bit an entry, and the largest antichain from it.

networkx would hold each related pair as an object, and a firewall of 1,000 rules has most of a million.
"""

from __future__ import annotations

import numpy

from rulecache.table.graph import Graph

_UNION = 10  # joining two sets takes about as long as reading this many edges


def closure_sets(graph: Graph, work: int) -> list[int] | None:
    """By rising rank, with bit `i` for the `i`-th entry. None if it takes more `work`, in edges read."""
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
