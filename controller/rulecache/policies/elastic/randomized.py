"""Algorithm 2.1, rounded online: the cache never outgrows the size that the fractional solution paid for.

The paper leaves the rounding to Adamaszek et al., who keep a whole distribution over caches. Here each
entry draws a threshold in (0, 1] for its phase, and while the cache is too large the entry with the
greatest x / threshold leaves. Evictions with 16x ≥ threshold cost, in expectation, at most 16 times the
fractional ones. Any other eviction is outside that bound, and is counted in `forced`.
"""

from __future__ import annotations

import weakref

import numpy as np

from rulecache.errors import CannotRun
from rulecache.policies.elastic.base import ElasticPolicy
from rulecache.policies.elastic.fractional import BOOST, Fractional

MOST_UNEQUAL = 10
LARGEST_UNEQUAL = 16


class Elastic(ElasticPolicy):
    name = "elastic"

    def check(self) -> None:
        if self.model.unit:
            return
        if self.capacity > MOST_UNEQUAL or any(size > LARGEST_UNEQUAL for size in self.model.sizes.possible):
            raise CannotRun(
                f"{self.name} solves many knapsacks a request when --sizes differ, so it takes a capacity of"
                f" at most {MOST_UNEQUAL} and sizes up to {LARGEST_UNEQUAL}; with equal sizes it takes any"
            )

    def reset(self) -> None:
        if not self.model.unit:
            self.room = min(self.room, MOST_UNEQUAL)
        me = weakref.proxy(self)
        self.fractional = Fractional(self.model, self.room, lambda entry: me._gone(entry))

    def renew(self, entry: int) -> None:
        self.fractional.add(entry, self.items[entry], 1 - self.random.random())

    def step(self, entry: int) -> None:
        fractional = self.fractional
        if entry in fractional.entries:
            fractional.remove(fractional.entries.index(entry))
        elif len(fractional.entries) == fractional.most:
            # Memory stays bounded: the entry that is nearest to gone goes now.
            self.forced += 1
            place = int(fractional.x.argmax())
            self._gone(fractional.entries[place])
            fractional.remove(place)
        self.renew(entry)
        critical = fractional.step()
        while self.load > critical or len(self.items) > self.room:
            urges = fractional.x[:-1] / fractional.thresholds[:-1]
            place = int(np.nanargmax(urges))
            self.forced += bool(BOOST * urges[place] < 1)
            self.drop(fractional.entries[place])
            # It stays in the fractional solution, but cannot be picked again.
            fractional.thresholds[place] = np.nan

    def _gone(self, entry: int) -> None:
        if entry in self.items:
            self.drop(entry)
