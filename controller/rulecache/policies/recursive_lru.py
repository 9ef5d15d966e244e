"""Recursive LRU: a request uses an entry and all that it needs; the least recently used one goes.

Dallot, Fesharaki, Pacut and Schmid, "Dependency-Aware Online Caching", section III-D.
The paper counts fetches only, so alpha plays no part.

Always: an entry is older than all that it depends on, so the oldest has no cached dependent.
"""

from __future__ import annotations

from collections import OrderedDict

from rulecache.policies.base import Policy


class RecursiveLru(Policy):
    name = "recursive-lru"

    def start(self) -> None:
        self._oldest_first = OrderedDict.fromkeys(sorted(self.cached, key=self.graph.rank, reverse=True))

    def hit(self, entry: int, count: int = 1) -> None:
        for used in reversed(self.closures[entry]):
            self._oldest_first.move_to_end(used)

    def miss(self, entry: int) -> None:
        lacking = [needed for needed in self.closures[entry] if needed not in self.cached]
        self._oldest_first.update(dict.fromkeys(lacking))
        self.hit(entry)
        for needed in lacking:
            if len(self.cached) >= self.capacity:
                self.evict(self._oldest_first.popitem(last=False)[0])
            self.install(needed)
