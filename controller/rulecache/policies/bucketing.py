"""Bucketing: randomised marking that installs a missed entry at once, with all that it needs.

Dallot, Fesharaki, Pacut and Schmid, "Dependency-Aware Online Caching", Algorithm 1; see `buckets` for
its symbols. The paper counts fetches only, so alpha plays no part.

Line 23 starts a phase as soon as the pool is empty, even on a hit. Here a phase starts when an eviction
finds the pool empty. Only so is it random marking on a graph without edges, as the paper says it is.
"""

from __future__ import annotations

from rulecache.policies.buckets import BucketPolicy


class Bucketing(BucketPolicy):
    name = "bucketing"

    def miss(self, entry: int) -> None:
        cached, needed = self.cached, self.closures[entry]
        self._mark(needed)
        for lacking in needed:  # w
            if lacking not in cached:
                fills_the_cache = len(cached) == self.capacity - 1
                self._fetch(lacking, needed)
                if fills_the_cache:  # the first phase ends here, whatever buckets were made on the way
                    self._mark(list(cached))
