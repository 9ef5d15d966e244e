"""Adaptive: cache the entries with the most traffic, and swap only on evidence that the swap will pay.

Time passes in rounds. A round ends at the first poll after `capacity` packets. An entry gets in by

- rank, at the end of a round: its decayed count beats the weakest cached entry's by the price of a swap
  and by the noise in the two counts. This finds small, lasting differences.
- surge, at a miss: its excess, the misses beyond what the weakest cached entry would explain, reaches
  the bar. This follows a shift without waiting for a poll. docs/adaptive.md has the reasoning.

Always: `_rates` and `_victims` hold exactly the cached entries, `_counts` and `_excess` none of them, and
`changed` stays within `allowance`.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from rulecache.policies.base import Policy
from rulecache.policies.rates import Rate, heaviest

REMEMBERED = 32  # uncached entries, for each entry of capacity
_LEAST_CAPACITY = 64  # a smaller cache remembers as much as one of this size
_HALF_LIFE = 32  # in times the misses that would pay for replacing the whole cache
_RANK_SIGMAS = 1.0
_SURGE_SIGMAS = 3.0
_DRAIN = 2  # a surge is at least this many times the weakest cached entry's traffic,
_LEAST_SURGE = 1 / 8  # and this part of an even share of all traffic
_CAUTION = 8  # the bar rises e-fold when one in so many cached entries was evicted only to return
_FILL = 0.5
_PRICE = 2


class Adaptive(Policy):
    name = "adaptive"
    needs_independence = True
    prefers_slices = True
    minds_budget = True
    serves_by_fetching = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # What has been learnt of the traffic. It outlasts `start`.
        self._rates: dict[int, Rate] = {}
        self._counts: dict[int, float] = {}  # decayed misses, among the last `_span` packets
        self._excess: dict[int, float] = {}
        self._span = 0.0
        self._hits = self._misses = 0  # in this round
        self._undecayed = 0  # misses since the counts last decayed
        self._usual = 0.0  # the misses in a round that are no news, for one entry
        self._contenders: set[int] = set()  # those that missed in this round, and may get in by rank
        self._evicted: set[int] = set()  # in this round
        super().__init__(*args, **kwargs)

    def start(self) -> None:
        self._price = max(1, 2 * self.alpha)  # of a swap
        self._memory = REMEMBERED * max(self.capacity, _LEAST_CAPACITY)
        for entry in self._rates.keys() - self.cached:
            self._remember(entry)
        for entry in self.cached - self._rates.keys():
            self._rates[entry] = Rate(self._counts.pop(entry, 0), self._span)
            self._excess.pop(entry, None)
        if len(self._counts) > self._memory:
            self._forget()
        self._rank()
        self._open_round()

    def hit(self, entry: int, count: int = 1) -> None:
        self._rates[entry].hits += count
        self._hits += count

    def miss(self, entry: int) -> None:
        self._misses += 1
        counts, excesses = self._counts, self._excess
        counts[entry] = count = counts.get(entry, 0) + 1
        excesses[entry] = excess = excesses.get(entry, 0) + 1
        if count >= self._contending:
            self._contenders.add(entry)
        if excess >= self._bar:
            self._on_surge(entry, excess)
        if len(counts) > self._memory:
            self._forget()

    def polled(self) -> None:
        packets = self._hits + self._misses
        if not self.capacity or packets < self.capacity:
            return
        self._close_round(packets)
        self._rank()
        self._drain(packets)
        self._swap_best_first(packets)
        self._open_round()

    def _on_surge(self, entry: int, excess: float) -> None:
        if not self._can_afford():
            self._bar = excess  # whatever budget comes next goes to the entry that has missed most
            return
        had_room = len(self.cached) < self.capacity
        self._admit(entry, Rate(hits=excess))
        if had_room:
            if len(self.cached) == self.capacity:
                self._bar = max(self._bar, self._surge_bar())
        elif entry in self._evicted:
            # The cache was not stale after all.
            self._bar *= min(2, 1 + _CAUTION / self.capacity)

    def _close_round(self, packets: int) -> None:
        self._undecayed += self._misses
        self._hits = self._misses = 0
        half_lives = self._undecayed / (_HALF_LIFE * self._price * self.capacity)
        decay = 1.0
        if half_lives >= 1:
            decay, self._undecayed = 0.5, 0
        self._span += packets
        for rate in self._rates.values():
            rate.close_round(packets, 1.0)
        if decay < 1:
            self._span *= decay
            self._counts = {entry: count * decay for entry, count in self._counts.items()}
            for rate in self._rates.values():
                rate.count *= decay
                rate.span *= decay

    def _rank(self) -> None:
        rates = self._rates
        self._victims = deque(sorted(rates, key=lambda entry: rates[entry].share))

    def _weakest_share(self) -> float:
        return self._rates[self._victims[0]].share if 0 < self.capacity == len(self.cached) else 0.0

    def _drain(self, packets: int) -> None:
        weakest = self._weakest_share() * packets
        self._usual = min(weakest, max(self._excess.values(), default=0))
        drain = max(_DRAIN * weakest, _LEAST_SURGE * packets / self.capacity)
        self._excess = {entry: excess - drain for entry, excess in self._excess.items() if excess > drain}

    def _swap_best_first(self, packets: int) -> None:
        bar, counts = self._surge_bar(), self._counts
        waiting = [(excess, entry) for entry, excess in self._excess.items() if excess >= bar]
        for excess, entry in sorted(waiting, reverse=True):
            if not self._can_afford() or excess <= self._weakest_share() * packets:
                break
            self._admit(entry, Rate(excess, packets))
        for entry in sorted(self._contenders & counts.keys(), key=counts.__getitem__, reverse=True):
            if not self._can_afford() or counts[entry] < self._rank_bar():
                break
            self._admit(entry, Rate(counts[entry], self._span))

    def _open_round(self) -> None:
        self._contenders.clear()
        self._evicted.clear()
        self._contending = self._rank_bar()
        self._bar = max(self._surge_bar(), max(self._excess.values(), default=0))

    def _surge_bar(self) -> float:
        if len(self.cached) < self.capacity:
            return 1 + self.alpha * _FILL
        return self._price + self._usual + _SURGE_SIGMAS * math.sqrt(self._usual)

    def _rank_bar(self) -> float:
        if len(self.cached) < self.capacity:
            return 1 + self.alpha * _FILL
        weakest = self._weakest_share() * self._span
        return weakest + max(_PRICE * self.alpha, _RANK_SIGMAS * math.sqrt(2 * weakest))

    def _can_afford(self) -> bool:
        changes = 1 if len(self.cached) < self.capacity else 2
        return self.capacity > 0 and len(self.changed) + changes <= self.allowance

    def _admit(self, entry: int, rate: Rate) -> None:
        if len(self.cached) == self.capacity:
            victim = self._victims.popleft()
            self.evict(victim)
            self._remember(victim)
            self._evicted.add(victim)
        self.install(entry)
        self._rates[entry] = rate
        self._victims.append(entry)
        del self._counts[entry]
        self._excess.pop(entry, None)

    def _remember(self, entry: int) -> None:
        rate = self._rates.pop(entry)
        self._counts[entry] = rate.count + rate.hits

    def _forget(self) -> None:
        """Halve the memory. It keeps the entries that are nearest to either way in."""
        counts = self._counts
        self._excess = heaviest(self._excess, self._memory // 8)
        self._counts = kept = heaviest(counts, self._memory * 3 // 8)
        kept.update({entry: counts[entry] for entry in self._excess})
        self._contenders = self._contenders & kept.keys()
        self._evicted = self._evicted & kept.keys()
