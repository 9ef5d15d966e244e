"""Belady's rule, with bypassing: of the cached entries and the arriving one, drop the one needed last.

Without a delay, no policy that installs only what has just missed has fewer misses. It ignores alpha.
With a delay it is one schedule among others, and `optimum-latency` may do better.
"""

from __future__ import annotations

import heapq
from array import array
from collections.abc import Iterable

from rulecache.policies import Policy
from rulecache.simulation.replay import replay
from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.latency_trace import HeldTrace, ItemYardstick

_NEVER = 2**31 - 1


class Belady(ItemYardstick):
    name = "belady"
    most_requests = 20_000_000

    def solve(self, pieces: Iterable[Piece]) -> Result:
        trace = self.hold(pieces)
        policy = self.new_policy(_FarthestInFuture)
        policy.future = iter(_next_uses(trace))
        return replay(policy, trace.pieces())


def _next_uses(trace: HeldTrace) -> array[int]:
    """For each matched request, the place of the next one to the same item."""
    following = array("i")
    latest: dict[int, int] = {}
    for place, (_, item) in enumerate(trace.matched()):
        following.append(_NEVER)
        if item in latest:
            following[latest[item]] = place
        latest[item] = place
    return following


class _FarthestInFuture(Policy):
    """Hears of each matched request once and in order, and takes one value from `future` for it."""

    name = Belady.name

    def start(self) -> None:
        self.future = iter(array("i"))
        self._next: dict[int, int] = {}  # for the cached entries and those on their way
        # Farthest first. A pair that a hit has outdated lies in the past, below all the current ones.
        self._heap: list[tuple[int, int]] = []

    def hit(self, entry: int, count: int = 1) -> None:
        self.fetching(entry)
        heapq.heappush(self._heap, (-self._next[entry], entry))
        if len(self._heap) > 4 * len(self.cached):
            self._heap = sorted((-self._next[held], held) for held in self.cached)

    def fetching(self, entry: int) -> None:
        self._next[entry] = next(self.future)

    def delayed_hit(self, entry: int) -> None:
        self.fetching(entry)

    def miss(self, entry: int) -> None:
        if entry not in self._next:
            self.fetching(entry)
        if self._next[entry] == _NEVER:
            del self._next[entry]
        elif len(self.cached) < self.capacity:
            heapq.heappush(self._heap, (-self._next[entry], entry))
            self.install(entry)
        else:
            _, victim = heapq.heappushpop(self._heap, (-self._next[entry], entry))
            del self._next[victim]
            if victim != entry:
                self.evict(victim)
                self.install(entry)
