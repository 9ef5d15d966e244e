"""The best cache that is installed before the first request and never changed.

"Best" is by cost: an entry saves its requests, and costs alpha to install and alpha for each update.
Only those counts are kept, so a longer trace takes no more memory. The extra `exact` is 0 if the
choice was greedy, which never happens on a tree.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from rulecache.policies import Policy
from rulecache.simulation.replay import replay
from rulecache.simulation.requests import Piece, Update
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.base import Yardstick
from rulecache.simulation.yardsticks.static_dag import best_closures
from rulecache.simulation.yardsticks.static_tree import best_subtrees
from rulecache.table.base import UNMATCHED
from rulecache.table.graph import Forest


class Static(Yardstick):
    name = "static"

    def solve(self, pieces: Iterable[Piece]) -> Result:
        self.refuse_delay()
        requests: Counter[int] = Counter()
        updates: Counter[int] = Counter()
        for piece in pieces:
            if isinstance(piece, list):
                requests.update(piece)
            elif isinstance(piece, Update):
                updates[piece.entry] += 1
        result = self.new_result()
        result.requests = sum(requests.values())
        del requests[UNMATCHED]
        if isinstance(self.graph, Forest):
            hits, result.installs = best_subtrees(self.graph, self.capacity, self.alpha, requests, updates)
            exact = True
        else:
            chosen, exact = best_closures(self.graph, self.capacity, self.alpha, requests, updates)
            hits = sum(requests[entry] for entry in chosen)
            result.installs = sum(1 + updates[entry] for entry in chosen)
        result.misses = result.bypasses = result.latency = result.requests - hits
        result.extras["exact"] = int(exact)
        return result


class Never(Yardstick):
    """Caches nothing: every request is a miss."""

    name = "never"

    def solve(self, pieces: Iterable[Piece]) -> Result:
        # Replayed like a policy, so that its latency under a delay is counted as theirs is.
        return replay(self.new_policy(_Declining), pieces)


class _Declining(Policy):
    name = Never.name

    def start(self) -> None:
        """It has no state."""

    def miss(self, entry: int) -> None:
        """It declines every entry."""
