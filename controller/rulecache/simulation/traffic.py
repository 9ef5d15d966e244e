"""From the command line's words to the traffic that they name."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from functools import cache

from rulecache.errors import InputError
from rulecache.formats.traces.edges import EdgeList, read_edges
from rulecache.simulation.recorded import ItemTrace, PacketTrace, is_stream
from rulecache.simulation.requests import Lookup, Piece, Traffic, Update
from rulecache.simulation.workloads import WORKLOADS, parse_workload
from rulecache.simulation.workloads.base import Scene
from rulecache.table.base import Table
from rulecache.table.graph import Graph


def open_traffic(
    table: Table | None,
    trace: str | None,
    workload: str | None,
    graph: str | None,
    *,
    requests: int | None,
    seed: int,
    capacity: int,
    alpha: int,
    delay: int,
    updates: float = 0,
) -> Traffic:
    """`requests` is a workload's length, or where a trace is cut. `updates` counts rule updates a request."""
    if table is not None and graph is not None:
        raise InputError("a table has its own dependencies; give either RULES or --graph")
    if trace == graph == "-":
        raise InputError("the trace and the graph cannot both come from standard input")
    edges = None if graph is None else _read_once(graph) if is_stream(graph) else read_edges(graph)
    traffic: Traffic
    if trace is not None and workload is None:
        traffic = ItemTrace(trace, edges, requests) if table is None else PacketTrace(trace, table, requests)
    elif workload is not None and trace is None:
        name, options = parse_workload(workload)
        given: Graph | None = table if edges is None else edges.graph
        length = WORKLOADS[name].requests if requests is None else requests
        try:
            traffic = WORKLOADS[name].make(Scene(given, length, seed, capacity, alpha, delay), **options)
        except InputError as error:
            raise InputError(f"workload {name}: {error}") from None
    else:
        raise InputError("give either --trace FILE or --workload NAME")
    return _WithUpdates(traffic, updates, seed) if updates and len(traffic.graph) else traffic


def depends_on_capacity(workload: str) -> bool:
    """Whether each capacity of a sweep gets other requests."""
    name, options = parse_workload(workload)
    return WORKLOADS[name].sized or not options.keys() >= set(WORKLOADS[name].sized_unless)


@cache
def _read_once(path: str) -> EdgeList:
    """A sweep may open its traffic once a capacity, and a pipe would be empty the second time."""
    return read_edges(path)


class _WithUpdates(Traffic):
    """Updates arrive as a Poisson process, each to an entry drawn uniformly. The requests stay the same."""

    def __init__(self, traffic: Traffic, rate: float, seed: int) -> None:
        self.graph, self.length = traffic.graph, traffic.length
        self._traffic = traffic
        self._rate = rate
        self._seed = seed
        self._entries = list(self.graph.entries())

    def pieces(self, lookup: Lookup | None = None) -> Iterator[Piece]:
        rng = random.Random(f"updates {self._seed}")
        due = rng.expovariate(self._rate)  # counted from the start of the piece
        for piece in self._traffic.pieces(lookup):
            if not isinstance(piece, list):
                yield piece
                continue
            sent = 0
            while due <= len(piece):
                if (upto := math.ceil(due)) > sent:
                    yield piece[sent:upto]
                    sent = upto
                yield Update(rng.choice(self._entries))
                due += rng.expovariate(self._rate)
            if sent < len(piece):
                yield piece[sent:]
            due -= len(piece)
