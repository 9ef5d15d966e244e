"""Common shapes of traffic. They run on a table, on a graph, or on independent items."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy

from rulecache.simulation import destinations
from rulecache.simulation.destinations import POOL_SIZE
from rulecache.simulation.flows import flows as flow_places
from rulecache.simulation.workloads import pools
from rulecache.simulation.workloads.base import PIECE, Generated, Places, Scene

_COLD = 20_000  # scans repeat an entry only after this many others, if there are so many


def zipf(
    scene: Scene, exponent: float = 1.0, pool: int = POOL_SIZE, epochs: int = 1, drift: float = 0.0
) -> Generated:
    return _drawn(scene, pool, partial(destinations.zipf, exponent=exponent, epochs=epochs, drift=drift))


def drifting(
    scene: Scene, exponent: float = 1.2, pool: int = POOL_SIZE, epochs: int = 10, drift: float = 0.1
) -> Generated:
    return zipf(scene, exponent, pool, epochs, drift)


def bursts(scene: Scene, length: float = 20, exponent: float = 1.0, pool: int = POOL_SIZE) -> Generated:
    chosen = pools.popular(scene, pool)
    weights = numpy.arange(1, len(chosen.members) + 1, dtype=float) ** -exponent

    def runs() -> Iterator[Places]:
        rng = scene.rng(2)
        for places in weighted(scene, weights, 1 + int(PIECE / length)):
            yield places.repeat(rng.geometric(1 / length, len(places)))

    return Generated(chosen, runs, scene.requests)


def flows(scene: Scene, pool: int = POOL_SIZE, **shape: Any) -> Generated:
    return _drawn(scene, pool, partial(flow_places, **shape))


def _drawn(scene: Scene, pool: int, pattern: destinations.Pattern) -> Generated:
    chosen = pools.popular(scene, pool)
    places = partial(pattern, len(chosen.members), scene.requests, scene.seed)
    return Generated(chosen, lambda: map(numpy.array, places()), scene.requests)


def scan(scene: Scene, hot: int = 0, length: int = 0, every: int = 0) -> Generated:
    hot = hot or _most_of(scene.capacity)
    length = length or 2 * scene.capacity
    every = every or 4 * length
    chosen = pools.distinct(scene, hot + 1, hot + max(_COLD, 4 * length))
    cold = len(chosen.members) - hot

    def runs() -> Iterator[Places]:
        rng = scene.rng()
        for steps in counting():
            rounds, into = numpy.divmod(steps, every + length)
            scanned = hot + (rounds * length + into - every) % cold
            yield numpy.where(into < every, rng.integers(hot, size=PIECE), scanned)

    return Generated(chosen, runs, scene.requests)


def loop(scene: Scene, length: int = 0) -> Generated:
    length = length or scene.capacity + 1
    chosen = pools.distinct(scene, length, length)
    return Generated(chosen, lambda: (steps % length for steps in counting()), scene.requests)


def shift(scene: Scene, hot: int = 0, epochs: int = 10) -> Generated:
    hot = hot or _most_of(scene.capacity)
    chosen = pools.distinct(scene, hot * min(2, epochs), hot * epochs)

    def runs() -> Iterator[Places]:
        rng = scene.rng()
        for steps in counting():
            first = steps * epochs // scene.requests * hot
            yield (first + rng.integers(hot, size=PIECE)) % len(chosen.members)

    return Generated(chosen, runs, scene.requests)


def counting() -> Iterator[Places]:
    """0, 1, 2 and so on without end, in pieces."""
    steps = numpy.arange(PIECE, dtype=numpy.int64)
    while True:
        yield steps
        steps = steps + PIECE


def weighted(scene: Scene, weights: numpy.typing.ArrayLike, size: int = PIECE) -> Iterator[Places]:
    """Independent draws without end, `size` at a time."""
    rng = scene.rng()
    cumulative = numpy.cumsum(weights, dtype=float)
    cumulative /= cumulative[-1]
    while True:
        yield numpy.searchsorted(cumulative, rng.random(size), side="right")


def _most_of(capacity: int) -> int:
    return max(1, capacity * 3 // 4)
