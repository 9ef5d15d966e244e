"""The nearest of an entry's dependencies, few enough to draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from rulecache.table import prefix
from rulecache.table.base import Table
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable

MOST_NODES = 30
_COUNTED = 1000  # a wildcard closure is followed so far, or as far as the capacity


def closure_size(table: Table, entry: int, capacity: int) -> tuple[int, bool]:
    """The entry and all that it needs; and whether that is exact, or else a lower bound."""
    if isinstance(table, RouteTable):
        return table.closure_size(entry), True
    limit = max(capacity, _COUNTED)
    if size := len(table.closure(entry, limit)):
        return size, True
    return max(limit, len(table.dependencies(entry))) + 1, False


def nearest(table: Table, entry: int) -> list[int]:
    """The entry first, and each before those that it needs."""
    found = [entry]
    for each in found:
        if len(found) == MOST_NODES:
            break
        fresh = (other for other in _direct(table, each) if other not in found)
        found += list(islice(fresh, MOST_NODES - len(found)))
    return sorted(found, key=table.rank, reverse=True)


def _direct(table: Table, entry: int) -> Iterator[int]:
    if not isinstance(table, RouteTable):
        yield from reversed(table.dependencies(entry))
        return
    # `dependencies` would walk the whole subtree, which for a default route is the table.
    point, end = entry + 1, prefix.end(entry)
    while point <= (child := table.neighbours(point)[-1]) < end:
        yield child
        point = prefix.end(child)


def layout(matches: Sequence[Match]) -> tuple[list[int], list[tuple[int, int]]]:
    """For matches in the order of `nearest`: their depths, and the edges that follow from no others."""
    depths = [0] * len(matches)
    above: list[set[int]] = []
    edges = []
    for place, match in enumerate(matches):
        above.append({place})
        for other in reversed(range(place)):
            if other not in above[place] and match.overlaps(matches[other]):
                edges.append((other, place))
                above[place] |= above[other]
                depths[place] = max(depths[place], depths[other] + 1)
    return depths, sorted(edges)
