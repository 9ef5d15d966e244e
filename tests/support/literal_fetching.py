"""Bucketing and Recursive LRU, line by line from the paper, with no thought for speed.

Dallot, Fesharaki, Pacut and Schmid, "Dependency-Aware Online Caching", Algorithm 1 and section III-D.
Besides the readings in `literal_bucketing`: line 23 renews an empty pool only if an eviction is due.
"""

from itertools import count

from tests.support.literal_bucketing import LiteralBucketingBypass


class LiteralBucketing(LiteralBucketingBypass):
    def request(self, v, choose):
        if len(self.closures[v]) > self.capacity:
            self.seen["too large"] += 1
            return
        for w in sorted(self.closures[v], key=self.rank):  # 20
            self.remove_from_buckets(self.closures[v])  # 21, 22
            if w in self.cached:  # 8
                continue
            if not self.buckets and len(self.cached) == self.capacity:  # 23
                self.seen["new phase within a request" if w != v else "new phase"] += 1
                self.reset_buckets()  # 24
                self.remove_from_buckets(self.closures[v])  # 25, 26
            self.evict_and_fetch(w, choose)  # 27


class LiteralRecursiveLru:
    def __init__(self, case, capacity):
        self.case = case
        self.capacity = capacity
        self.cached = set()
        self.clock = count()
        self.timestamps = {}

    def request(self, v):
        bottom_to_top = [x for x in self.case.closures if x in self.case.closures[v]]
        if len(bottom_to_top) > self.capacity:
            return
        for x in reversed(bottom_to_top):
            self.timestamps[x] = next(self.clock)
        for x in bottom_to_top:
            if x not in self.cached and len(self.cached) == self.capacity:
                self.cached.remove(min(self.cached, key=self.timestamps.get))
            self.cached.add(x)
            assert self.case.is_closed(self.cached)
