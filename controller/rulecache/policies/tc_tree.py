"""TC's bookkeeping on a tree: section 6 of "Online Tree Caching". A request costs O(height).

Fetches (6.1). P(u) is the uncached part of u's subtree. The paper keeps cnt(P(u)) and |P(u)|; only
alpha·|P(u)| − cnt(P(u)) is ever used, so that is kept, as u's *debt*. A fetched set is exactly
saturated (Lemma 5.1), so fetching it leaves the debts above it as they were.

Evictions (6.2). `value[u]` is val(H(u)), scaled by capacity + 1 to make it a whole number.

Both are kept only for entries that the phase has touched, so a new phase costs nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import filterfalse

from rulecache.policies.base import Policy
from rulecache.table.graph import Forest


class TreeLedger:
    """Each method returns the changeset to apply, if any, and books it as applied."""

    def __init__(self, policy: Policy, tree: Forest) -> None:
        self._policy = policy
        self._tree = tree
        self._parent, self._size = tree.parents.get, tree.sizes.get
        self._request = policy.capacity + 1  # what a negative request adds to a value
        self._untouched = 1 - policy.alpha * self._request
        self.new_phase()
        for entry in policy.cached:
            self._add_debt(entry, -policy.alpha)

    def new_phase(self) -> None:
        self._debt: dict[int, int] = {}
        self._value: dict[int, int] = {}

    def positive(self, entry: int) -> Sequence[int]:
        policy, debt = self._policy, self._debt
        saturated = None
        above: int | None = entry
        while above is not None:  # `_path`, written out: this loop is most of what TC costs
            owed = debt.get(above)
            if not owed:
                size = self._size(above, 1)
                if size > policy.capacity:
                    break
                owed = policy.alpha * size
            debt[above] = owed - 1
            if owed == 1:
                saturated = above
            above = self._parent(above)
        if saturated is None:
            return ()
        if self._size(saturated, 1) == 1:
            return (saturated,)
        return list(filterfalse(policy.cached.__contains__, policy.closures[saturated]))

    def negative(self, entry: int) -> Sequence[int]:
        value, cached = self._value, self._policy.cached
        gain, root = self._request, entry
        for above in self._path(entry):
            if above not in cached:
                break
            before = value.get(above, self._untouched)
            value[above] = before + gain
            gain, root = max(before + gain, 0) - max(before, 0), above
        if value[root] < 0:
            return ()
        cap = [root]
        for member in cap:
            cap += [child for child in self._tree.dependencies(member) if value.get(child, 0) > 0]
        for member in cap:
            del value[member]
            self._debt[member] = 0
        for member in cap:
            self._add_debt(member, self._policy.alpha)
        return cap

    def _add_debt(self, entry: int, amount: int) -> None:
        for above in self._path(entry):
            unpaid = self._policy.alpha * self._size(above, 1)
            self._debt[above] = self._debt.get(above, unpaid) + amount

    def _path(self, entry: int | None) -> Iterator[int]:
        """The entry and those above it, as far as their subtrees fit in the cache."""
        while entry is not None and self._size(entry, 1) <= self._policy.capacity:
            yield entry
            entry = self._parent(entry)
