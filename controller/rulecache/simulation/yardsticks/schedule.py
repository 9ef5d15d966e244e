"""The cheapest schedule of caches, by dynamic programming over every cache that is allowed.

`costs[c]` is the least that the steps so far can cost if they end with cache c. The cheapest way from
one cache to another evicts by falling rank and then installs by rising rank, and passes through allowed
caches only. So two sweeps over the entries stand in for comparing every pair of caches.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy

from rulecache.simulation.yardsticks.models import Prices, Step
from rulecache.table.graph import Graph


def allowed_caches(graph: Graph, entries: Sequence[int], capacity: int, limit: int) -> list[int] | None:
    """Bit sets over `entries`, which stand by rising rank; the empty one first. None if over `limit`."""
    bits = {entry: 1 << place for place, entry in enumerate(entries)}
    caches = [(0, 0)]
    for entry, bit in bits.items():
        needs = sum(bits[other] for other in set(graph.dependencies(entry)))
        caches += [(held | bit, size + 1) for held, size in caches if size < capacity and not needs & ~held]
        if len(caches) > limit:
            return None
    return [held for held, _ in caches]


def cheapest_schedule(
    entries: Sequence[int], caches: Sequence[int], steps: Sequence[Step], prices: Prices
) -> list[frozenset[int]]:
    """The cache at each step."""
    sets = numpy.array(caches, numpy.uint64)  # in rising order, as `allowed_caches` makes them
    holds, moves = {}, []
    for place, entry in enumerate(entries):
        bit = numpy.uint64(1 << place)
        holds[entry] = sets & bit != 0
        larger = numpy.flatnonzero(holds[entry])
        smaller = numpy.searchsorted(sets, sets[larger] ^ bit)
        allowed = sets[smaller] == sets[larger] ^ bit
        moves.append((smaller[allowed], larger[allowed]))
    sweeps = [(larger, smaller, prices.evict) for smaller, larger in reversed(moves)]
    sweeps += [(smaller, larger, prices.install) for smaller, larger in moves]

    costs = numpy.full(len(caches), numpy.inf)
    costs[0] = 0
    history = []
    for step in steps:
        for source, target, price in sweeps:
            costs[target] = numpy.minimum(costs[target], costs[source] + price)
        if step.is_update:
            costs[holds[step.entry]] += step.times * (prices.rewrite or 0)
        else:
            costs[~holds[step.entry]] += step.times * prices.unserved
        history.append(costs.copy())

    sizes = sum(holds.values(), numpy.zeros(len(caches)))
    schedule = []
    onward = numpy.zeros(len(caches))  # from each cache to the one chosen for the next step
    for costs in reversed(history):
        chosen = (costs + onward).argmin()
        cache = frozenset(entry for entry in entries if holds[entry][chosen])
        kept = sum((holds[entry] for entry in cache), numpy.zeros(len(caches)))
        onward = prices.evict * (sizes - kept) + prices.install * (len(cache) - kept)
        schedule.append(cache)
    return schedule[::-1]
