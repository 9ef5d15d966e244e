"""CacheFlow's greedy choice: again and again, the offer with the most new traffic per new entry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from heapq import heapify, heappop, heappush
from math import inf
from typing import NamedTuple


class Offer(NamedTuple):
    """One way to cache `entry`."""

    entry: int
    real: Sequence[int]  # the entry among them
    shut_out: Sequence[int] = ()  # these need a cover, unless they are cached themselves


def choose(
    offers: Sequence[Offer], counts: Mapping[int, int], capacity: int, installed: Collection[int]
) -> list[Offer]:
    """The offers taken, in order. Among equals an installed entry wins, and then the earlier offer.

    An entry takes one place whether it is real or covered, so taking one offer makes others cheaper.
    Only those are looked at again.
    """
    gains = [sum(filter(None, map(counts.get, offer.real))) for offer in offers]
    costs = [len(offer.real) + len(offer.shut_out) for offer in offers]
    paying: defaultdict[int, list[int]] = defaultdict(list)
    gaining: defaultdict[int, list[int]] = defaultdict(list)
    for number, offer in enumerate(offers):
        for entry in offer.real:
            paying[entry].append(number)
            if entry in counts:
                gaining[entry].append(number)
        for entry in offer.shut_out:
            paying[entry].append(number)

    def standing(number: int) -> tuple[float, bool, int]:
        worth = gains[number] / costs[number] if costs[number] else inf
        return -worth, offers[number].entry not in installed, number

    heap = list(map(standing, range(len(offers))))
    heapify(heap)
    taken: list[Offer] = []
    real: set[int] = set()
    room = capacity
    while heap:
        best = heappop(heap)
        number = best[2]
        offer = offers[number]
        if costs[number] > room or offer.entry in real or best != standing(number):
            continue
        taken.append(offer)
        room -= costs[number]
        real.update(offer.real)
        touched: set[int] = set()
        for entry in (*offer.real, *offer.shut_out):
            for other in paying.pop(entry, ()):
                costs[other] -= 1
                touched.add(other)
        for entry in offer.real:
            for other in gaining.pop(entry, ()):
                gains[other] -= counts[entry]
                touched.add(other)
        for other in touched:
            if costs[other] <= room and offers[other].entry not in real:
                heappush(heap, standing(other))
    return taken
