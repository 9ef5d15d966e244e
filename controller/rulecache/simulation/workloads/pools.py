"""What a workload requests: packets of a table, entries of a graph, or items made up for it."""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from rulecache.errors import InputError
from rulecache.simulation.destinations import header_inside, header_pool
from rulecache.simulation.workloads.base import MOST_ITEMS, Pool, Scene
from rulecache.table.base import Table
from rulecache.table.graph import Graph
from rulecache.table.graph.listed import graph_of

_TRIES = 50_000  # headers tried over a whole table, though each entry gets at least one
_TRIES_AN_ENTRY = 64


def check_size(count: int) -> int:
    if count > MOST_ITEMS:
        raise InputError(f"it would take {count:,} items, and the limit is {MOST_ITEMS:,}")
    return count


def items(count: int) -> Pool:
    members = list(range(check_size(count)))
    return Pool(graph_of(dict.fromkeys(members, ())), members)


def popular(scene: Scene, size: int) -> Pool:
    """On a table, the reference workload's destinations. Several may lead to one entry."""
    if isinstance(scene.graph, Table):
        return Pool(scene.graph, header_pool(scene.graph, size, scene.seed))
    return distinct(scene, 1, size)


def distinct(scene: Scene, least: int, most: int) -> Pool:
    """Members that all lead to different entries, in random order."""
    if scene.graph is None:
        return items(most)
    return Pool(scene.graph, take(scene, scene.graph, shuffled(scene, scene.graph), least, most, "entries"))


def leaves(scene: Scene, count: int) -> Pool:
    """Members that lead to different entries without dependencies: the pages of a paging problem."""
    if scene.graph is None:
        return items(count)
    return Pool(scene.graph, leaves_outside(scene, scene.graph, count, ()))


def leaves_outside(scene: Scene, graph: Graph, count: int, taken: Iterable[int]) -> list[Any]:
    barred = set(taken)
    free = (entry for entry in shuffled(scene, graph) if entry not in barred and graph.closure(entry, 1))
    return take(scene, graph, free, count, count, "entries without dependencies")


def shuffled(scene: Scene, graph: Graph) -> Iterator[int]:
    entries = list(graph.entries())
    return (entries[place] for place in scene.rng(0).permutation(len(entries)))


def take(scene: Scene, graph: Graph, entries: Iterable[int], least: int, most: int, what: str) -> list[Any]:
    found = [member for _, member in islice(reachable(scene, graph, entries), most)]
    if len(found) < least:
        where = "packets were found for" if isinstance(graph, Table) else "the graph has"
        raise InputError(
            f"it needs {least:,} {what} at capacity {scene.capacity:,}, and {where} {len(found):,}"
        )
    return found


def reachable(scene: Scene, graph: Graph, entries: Iterable[int]) -> Iterator[tuple[int, Any]]:
    """Entries, each with what requests it. One that wins no header tried is left out."""
    rng = random.Random(scene.seed)
    tries = min(_TRIES_AN_ENTRY, 1 + _TRIES // max(1, len(graph)))
    for entry in entries:
        if not isinstance(graph, Table):
            yield entry, entry
            continue
        match = graph.match(entry)
        for _ in range(tries):
            header = header_inside(match, rng)
            if graph.lookup(header) == entry:
                yield entry, header
                break
