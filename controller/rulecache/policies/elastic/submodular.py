"""Algorithm 3.1: the cached entries share each step's rent, and leave once they have paid their weight.

All unfrozen entries have paid the same `level`, the paper's gamma. A set freezes when it has paid its own
rent. Under a concave rent the first set to do so holds those that paid most for their size, so only
prefixes of that order are tried, and entries of one size freeze together.
"""

from __future__ import annotations

import math

from rulecache.errors import CannotRun
from rulecache.policies.elastic.base import ElasticPolicy
from rulecache.policies.elastic.credits import Credits

MOST_SIZES = 32

Share = tuple[int, float]  # a size, and what was paid for it in this step


class ElasticSubmodular(ElasticPolicy):
    name = "elastic-submodular"

    def check(self) -> None:
        if not self.model.rent.concave:
            raise CannotRun(
                f"{self.name} needs a concave rent, in which more room never costs more a unit, and"
                f" --rent {self.options.rent!r} is not; elastic and elastic-monotone take any rent"
            )
        if len(self.model.sizes.possible) > MOST_SIZES:
            raise CannotRun(
                f"{self.name} takes at most {MOST_SIZES} different sizes, as a step's time grows with"
                f" their square, and --sizes gives {len(self.model.sizes.possible):,}"
            )

    def reset(self) -> None:
        self._by_size: dict[int, Credits] = {}

    def renew(self, entry: int) -> None:
        size, weight = self.items[entry]
        self._by_size[size] = self._by_size.get(size) or Credits()
        self._by_size[size].add(entry, weight)

    def step(self, entry: int) -> None:
        size = self.items[entry].size
        self._by_size[size] = self._by_size.get(size) or Credits()
        self._by_size[size].discard(entry)
        self._share_rent(size)
        if len(self.items) > self.room:
            self.forced += 1
            self.drop(min(self._by_size.values(), key=Credits.least).pop())
        self.renew(entry)

    def _share_rent(self, requested_size: int) -> None:
        by_size = self._by_size
        # The unfrozen entries, counted by rising size. The requested one pays too, but not from its credit.
        paying = {size: len(by_size[size]) + (size == requested_size) for size in sorted(by_size)}
        paying = {size: count for size, count in paying.items() if count}
        frozen_size, level, settled = 0, 0.0, 0.0
        gone: list[Share] = []  # evicted in this step, and not frozen
        while paying:
            enough = (self.model.rent.of(self.load) - settled) / sum(paying.values())
            spent = min(by_size[size].least() for size in paying)
            tight, largest, joining = self._next_tight(paying, frozen_size, gone)
            if enough <= level:
                break
            level = max(level, min(enough, spent, tight))
            evicted = len(gone)
            for size in list(paying):
                for entry in by_size[size].pop_spent(level):
                    self.drop(entry)
                    gone.append((size, level))
                    settled += level
                    paying[size] -= 1
                if not paying[size]:
                    del paying[size]
                    by_size[size].charge(level)
            if len(gone) == evicted and tight <= level < enough:
                frozen_size += sum(size for size, _ in gone[:joining])
                del gone[:joining]
                for size in [size for size in paying if size <= largest]:
                    frozen_size += size * paying[size]
                    settled += level * paying.pop(size)
                    by_size[size].charge(level)
        for size in paying:
            by_size[size].charge(level)

    def _next_tight(
        self, paying: dict[int, int], frozen_size: int, gone: list[Share]
    ) -> tuple[float, int, int]:
        """The level at which a set freezes, its largest paying size, and how many of `gone` it holds.

        A set with all the paying entries is left out, because the step ends no later.
        """
        best = math.inf, 0, 0
        if len(paying) == 1:
            return best
        rent = self.model.rent.of
        gone.sort(key=lambda share: -share[1] / share[0])
        base, paid = frozen_size, rent(frozen_size)
        for joining, (gone_size, gone_paid) in enumerate([(0, 0.0), *gone]):
            base += gone_size
            paid += gone_paid
            load, payers = base, 0
            for size, count in list(paying.items())[:-1]:
                load += size * count
                payers += count
                level = (rent(load) - paid) / payers
                if level < best[0]:
                    best = level, size, joining
        return best
