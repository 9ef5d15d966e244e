"""Caches nothing: every request is a miss."""

from __future__ import annotations

from collections.abc import Iterable

from rulecache.policies import Policy
from rulecache.simulation.replay import replay
from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.base import Yardstick


class Never(Yardstick):
    name = "never"

    def solve(self, pieces: Iterable[Piece]) -> Result:
        # Replayed like a policy, so that its latency under a delay is counted as theirs is.
        return replay(_Declining(self.graph, self.capacity, self.alpha, self.seed, self.options), pieces)


class _Declining(Policy):
    name = Never.name

    def start(self) -> None:
        """It has no state."""

    def miss(self, entry: int) -> None:
        """It declines every entry."""
