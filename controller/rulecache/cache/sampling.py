"""Keeps the policy's view of the traffic in proportion.

Of misses that go past the controller, it hears only a sample. Were it told of every hit, a cached entry
would outweigh an uncached one with many times its traffic. So it is told of the same share of the hits.
"""

from __future__ import annotations

import math
from random import Random

_MEMORY_SECONDS = 2  # the switch's counters lag the samples by up to half a second


class Sampling:
    def __init__(self, seed: int) -> None:
        self._random = Random(seed)
        self._decayed_at = -math.inf
        self.misses = 0.0  # lately, by either path
        self.told = 0.0  # of those

    def decay(self, now: float) -> None:
        kept, self._decayed_at = math.exp(min(0, self._decayed_at - now) / _MEMORY_SECONDS), now
        self.misses *= kept
        self.told *= kept

    def thin(self, hits: int) -> int:
        """Rounded at random, so that it is right on average also for few hits."""
        share = min(1, (self.told + 1) / (self.misses + 1))
        return int(hits * share + self._random.random())
