"""Algorithm 2.1: how much of each entry is evicted (x), and how large a cache is paid for (s*).

The paper's continuous process is run from event to event. Its analysis needs only that the inequality
being raised is violated and holds active entries alone. With equal sizes the one over all active entries
implies the others. With unequal sizes that one is kept, and the one over the entries with 16x < 1.

Always: `entries` are the active ones (x < 1), and `x` stands in their order. They number at most
`most`, the paper's n. `dual` is the value of a feasible dual solution, so no schedule costs less.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rulecache.policies.elastic.base import TIE, Item
from rulecache.policies.elastic.knapsack import SizeConstraints
from rulecache.policies.elastic.ladder import Floats, Ladder
from rulecache.policies.elastic.model import Model

BOOST = 16  # of Lemma 2.6
_HALVINGS = 20
_COVERED = 1e-7


class Fractional:
    def __init__(self, model: Model, room: int, on_gone: Callable[[int], None]) -> None:
        self.most = 2 * room + 8
        self.growth = math.log(1 + self.most)  # the paper's α, for δ = 1 / most
        self.entries: list[int] = []
        self.x: Floats = np.zeros(0)
        self.thresholds: Floats = np.zeros(0)  # the rounding's, kept here to stay in the same order
        self.dual = self.eviction_cost = 0.0
        self._sizes: Floats = np.zeros(0)
        self._weights: Floats = np.zeros(0)
        self._model = model
        self._ladder = Ladder(model, room)
        self._on_gone = on_gone

    def add(self, entry: int, item: Item, threshold: float) -> None:
        """Begin a phase. The entry stands last."""
        self.entries.append(entry)
        self.x = np.append(self.x, 0.0)
        self.thresholds = np.append(self.thresholds, threshold)
        self._sizes = np.append(self._sizes, item.size)
        self._weights = np.append(self._weights, item.weight)

    def remove(self, place: int) -> None:
        del self.entries[place]
        self.x, self.thresholds, self._sizes, self._weights = (
            np.concatenate((row[:place], row[place + 1 :]))
            for row in (self.x, self.thresholds, self._sizes, self._weights)
        )

    def step(self) -> int:
        """Serve a request to the last entry. Returns s*."""
        return self._model.unit * self._step_by_counts() if self._model.unit else self._step_by_knapsack()

    def _step_by_counts(self) -> int:
        level, count = 0.0, 1
        gone: list[float] = []
        while True:
            active = len(self.entries)
            everyone = self._ladder.level_for_all(active, gone, fewest=1) - level
            if everyone <= level * TIE:
                count = active
                break
            wait, count = self._wait_by_counts(level, min(everyone, self._until_gone(1.0)))
            if wait >= everyone * (1 - TIE):
                count = active
            level += wait
            gone += [level] * len(self._advance(1.0, wait))
            if len(self.entries) - self.x.sum() <= count + _COVERED:
                break
        # σ is the most by which any set has overpaid, and the requested entry's own rent cancels out.
        paid = np.concatenate((np.full(len(self.entries), level), gone[::-1])).cumsum()
        self.dual += float(paid[-1] - (paid - self._ladder.rents(len(paid) + 1)[1:]).max())
        return count

    def _wait_by_counts(self, level: float, longest: float) -> tuple[float, int]:
        """How long until the active entries' remains fit a tight count, at most `longest`; and that count."""
        active = len(self.entries)
        # A switch's cache may be thousands long, and this keeps a trial down to one `exp` and one product.
        start, speeds = self.x[:-1] + 1 / self.most, self.growth / self._weights[:-1]

        def trial(wait: float) -> tuple[bool, int]:
            count = self._ladder.tight_count(level + wait, active)
            evicted = float(start @ np.exp(speeds * wait)) - (active - 1) / self.most
            return active - evicted <= count + _COVERED / 2, count

        fits, count = trial(0.0)
        if fits:
            return 0.0, count
        low, high = 0.0, longest
        fits, count = trial(longest * (1 - TIE))
        for _ in range(_HALVINGS if fits else 0):
            middle = (low + high) / 2
            fits, at_middle = trial(middle)
            if fits:
                high, count = middle, at_middle
            else:
                low = middle
        return high, count

    def _step_by_knapsack(self) -> int:
        constraints = SizeConstraints(self._model.rent, self._sizes)
        places = np.arange(len(self.entries))  # of the active entries, among those that began the step
        while (violated := self._violated(constraints.critical, constraints.largest)) is not None:
            rates, excess, aim = violated
            longest = self._until_covered(rates[:-1], excess)
            wait = constraints.pay(places, rates, longest, aim)
            places = np.delete(places, self._advance(rates[:-1], wait))
        self.dual += constraints.dual()
        return constraints.critical

    def _violated(self, critical: int, largest: int) -> tuple[Floats, float, int] | None:
        """A violated knapsack cover inequality: its coefficients, its right side and its cache size.

        One that is violated even for a size well above s* is preferred. It stays so while s* climbs there,
        which under a convex rent saves an event for every size on the way.
        """
        for sizes in (self._sizes, self._sizes * (BOOST * self.x < 1)):
            total = int(sizes.sum())
            aim = min(total, largest)
            while True:
                aim = max(critical, (critical + aim) // 2)
                excess = total - aim
                rates = np.minimum(sizes, excess)
                if excess > 0 and rates @ self.x < excess * (1 - _COVERED):
                    return rates, excess, aim
                if aim == critical:
                    break
        return None

    def _until_covered(self, rates: Floats, excess: float) -> float:
        """Until the inequality holds or an entry is gone. By convexity no Newton step falls short."""
        wait = self._until_gone(rates)
        start, speeds = rates * (self.x[:-1] + 1 / self.most), rates * self.growth / self._weights[:-1]
        for _ in range(_HALVINGS):
            terms = start * np.exp(speeds * wait)
            over = float(terms.sum() - rates.sum() / self.most) - excess
            if over <= excess * _COVERED:
                break
            wait -= over / float(terms @ speeds)
        return wait

    def _until_gone(self, rates: Floats | float) -> float:
        left = np.log((1 + self.most) / (1 + self.x[:-1] * self.most)) * self._weights[:-1] / self.growth
        with np.errstate(divide="ignore"):
            return float((left / rates).min())

    def _advance(self, rates: Floats | float, wait: float) -> list[int]:
        """Raise x, for all but the requested entry. Returns the places of those that reached 1."""
        rise = (self.x[:-1] + 1 / self.most) * np.expm1(rates * wait * self.growth / self._weights[:-1])
        self.x[:-1] += rise
        self.eviction_cost += float(rise @ self._weights[:-1])
        places: list[int] = np.flatnonzero(self.x >= 1 - TIE).tolist()
        for place in reversed(places):
            self._on_gone(self.entries[place])
            self.remove(place)
        return places
