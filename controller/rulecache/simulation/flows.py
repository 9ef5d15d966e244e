"""Traffic with the locality of real traces: a few flows at a time, each sending its packets in bursts.

A flow goes to one place of a pool, drawn by Zipf. Its number of bursts is Pareto, so most flows are short
and a few long ones carry most packets. When one ends, a new one takes its lane, and lane n gets 1/n as
many turns as the first.

The defaults are fitted to two real traces, and `benchmarks/locality.py` checks them against those.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy

from rulecache.simulation.destinations import zipf

_TURNS = 4096  # drawn at a time
_LONGEST = 10_000  # bursts; without a limit, endless flows would come to hold every lane
_ENDLESS = 1 << 62


def flows(
    size: int,
    packets: int,
    seed: int = 0,
    *,
    concurrent: int = 96,
    burst: float = 1.1,
    tail: float = 0.5,
    exponent: float = 1.0,
) -> Iterator[list[int]]:
    """`packets` places in a pool of `size`, in pieces. A longer sequence starts with the shorter one.

    `burst` is the mean length of a burst. A flow has n bursts or more with probability n ** -`tail`.
    """
    rng = numpy.random.default_rng([abs(seed), 2])
    destinations = chain.from_iterable(zipf(size, _ENDLESS, seed, exponent=exponent))
    shares = numpy.cumsum(1 / numpy.arange(1, concurrent + 1))
    shares /= shares[-1]
    place_in, bursts_left = [0] * concurrent, [0] * concurrent
    while packets:
        lanes = numpy.searchsorted(shares, rng.random(_TURNS)).tolist()
        lives = numpy.minimum(1 + rng.pareto(tail, _TURNS), _LONGEST).astype(int).tolist()
        lengths = rng.geometric(1 / burst, _TURNS)
        places = []
        for lane, life in zip(lanes, lives):
            if not bursts_left[lane]:
                place_in[lane], bursts_left[lane] = next(destinations), life
            bursts_left[lane] -= 1
            places.append(place_in[lane])
        piece = numpy.repeat(places, lengths)[:packets].tolist()
        packets -= len(piece)
        yield piece
