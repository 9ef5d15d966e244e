"""Algorithm 4.1: every cached entry pays alike, until a set that holds them all has been paid for.

The rent may be any monotone function of the set, so the capacity is made part of it: a set of more
entries costs an infinite rent. Entries of one size need only counts. Others need every subset.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from rulecache.errors import CannotRun
from rulecache.policies.elastic.base import TIE, ElasticPolicy
from rulecache.policies.elastic.credits import Credits
from rulecache.policies.elastic.ladder import Floats, Ladder

MOST_UNEQUAL = 10


class ElasticMonotone(ElasticPolicy):
    name = "elastic-monotone"

    def check(self) -> None:
        if not self.model.unit and self.capacity > MOST_UNEQUAL:
            raise CannotRun(
                f"{self.name} tries every subset of the cache when --sizes differ, so it takes a capacity"
                f" of at most {MOST_UNEQUAL}, not {self.capacity:,}; with equal sizes it takes any"
            )

    def reset(self) -> None:
        if not self.model.unit:
            self.room = min(self.room, MOST_UNEQUAL)
        self._credits = Credits()
        self._ladder = Ladder(self.model, self.room)

    def renew(self, entry: int) -> None:
        self._credits.add(entry, self.items[entry].weight)

    def step(self, entry: int) -> None:
        self._credits.discard(entry)
        self._credits.charge(self._raise_by_counts() if self.model.unit else self._raise_by_subsets())
        self.renew(entry)

    def _raise_by_counts(self) -> float:
        level = 0.0
        gone: list[float] = []
        while (enough := self._ladder.level_for_all(len(self.items), gone)) > level * (1 + TIE):
            level = max(level, min(enough, self._credits.least()))
            for entry in self._credits.pop_spent(level):
                self.drop(entry)
                gone.append(level)
        return level

    def _raise_by_subsets(self) -> float:
        places = {entry: place for place, entry in enumerate(self.items)}
        members = _subsets(len(places))
        loads, which = np.unique(members @ [item.size for item in self.items.values()], return_inverse=True)
        slack = np.array([self.model.rent.of(int(load)) for load in loads])[which]
        active = members.sum(axis=1)  # how many active entries each set holds
        slack[active > self.room] = math.inf
        was_tight = slack <= 0  # the paper's T
        level = 0.0
        while (rate := active[was_tight].max()) < len(self.items):  # the rate of σ
            closing = active - rate
            waits = np.divide(slack, closing, out=np.full(len(slack), math.inf), where=closing > 0)
            wait = max(0.0, min(float(waits.min()), self._credits.least() - level))
            level += wait
            slack -= wait * closing
            was_tight |= waits <= wait + level * TIE
            for entry in self._credits.pop_spent(level):
                self.drop(entry)
                active -= members[:, places[entry]]
        return level


@cache
def _subsets(count: int) -> Floats:
    """A row for each subset, with 1 for its members."""
    return (np.arange(1 << count)[:, None] >> np.arange(count) & 1).astype(np.float64)
