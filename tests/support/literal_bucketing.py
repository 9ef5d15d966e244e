"""BucketingBypass, line by line from the paper, with no thought for speed.

Dallot, Fesharaki, Pacut and Schmid, "Dependency-Aware Online Caching", Algorithms 1 and 2; the numbers
in the comments are their lines. Where the paper leaves room, it is read thus:

- The victim leaves the cache before the buckets are tested for freezing (Algorithm 1, lines 12 and 13).
  In the printed order every bucket would freeze on the dependent that is about to go.
- The square root is rounded up where it counts items.
- Above alpha 1, only every alpha-th miss of an entry is a request.
- A request to an entry that can never fit is ignored.
"""

from collections import Counter
from fractions import Fraction
from itertools import count


class LiteralBucketingBypass:
    def __init__(self, case, capacity, alpha):
        self.closures = case.closures
        self.rank = list(case.closures).index
        self.capacity = capacity
        self.alpha = alpha
        harmonic = sum(Fraction(1, i) for i in range(1, min(capacity, case.width()) + 1))
        self.threshold_squared = capacity / harmonic
        self.cached = set()
        self.misses = Counter()
        self.seen = Counter()  # how often each branch ran, for tests to show that they reached it
        self.reset_buckets()  # 2

    def request(self, v, choose):
        """`choose` stands for the random draw: given the top entry of each bucket, it returns one."""
        if len(self.closures[v]) > self.capacity:
            self.seen["too large"] += 1
            return
        if v in self.cached:  # 4
            self.remove_from_buckets(self.closures[v])  # 5, 6
            return
        self.misses[v] += 1
        if self.misses[v] % self.alpha:
            return
        w = min(self.closures[v] - self.cached, key=self.rank)  # 9
        s = [x for x in self.closures[w] if any(x in bucket for bucket in self.buckets)]  # 10
        self.seen["at the threshold"] += len(s) ** 2 == self.threshold_squared
        if len(s) ** 2 > self.threshold_squared:  # 11
            self.seen["shrink"] += 1
            root = next(n for n in count() if n * n >= self.threshold_squared)
            self.remove_from_buckets(sorted(s, key=self.rank)[:root])  # 12, 13
            return
        self.remove_from_buckets(self.closures[w])  # 16, 17
        if not self.buckets:  # 18
            self.reset_buckets()  # 19
            self.remove_from_buckets(self.closures[w])  # 20, 21
        self.evict_and_fetch(w, choose)  # 22

    def reset_buckets(self):
        self.buckets = [set(self.closures[x]) for x in self.cached if not self.has_cached_ancestor(x)]

    def evict_and_fetch(self, w, choose):
        if len(self.cached) == self.capacity:
            self.seen["evict"] += 1
            y = choose([self.top(bucket) for bucket in self.buckets])
            self.cached.remove(y)
            self.remove_from_buckets([y])
        self.cached.add(w)

    def remove_from_buckets(self, items):
        """The paper follows every such removal with that of the frozen buckets."""
        left = [bucket.difference(items) for bucket in self.buckets]
        self.buckets = [bucket for bucket in left if not self.is_frozen(bucket)]
        self.seen["frozen by a dependent"] += sum(map(bool, left)) - len(self.buckets)

    def is_frozen(self, bucket):
        """Definition 1."""
        return not bucket or not bucket <= self.cached or self.has_cached_ancestor(self.top(bucket))

    def top(self, bucket):
        return max(bucket, key=self.rank)

    def has_cached_ancestor(self, x):
        return any(x in self.closures[other] for other in self.cached - {x})
