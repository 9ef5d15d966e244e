"""TC's bookkeeping on a graph that is not a tree. The paper does not cover this, nor does its proof.

Fetches. As in section 6.1, the candidates are the sets P(u), the uncached part of u's closure, that
hold the requested entry, and u's *debt* is alpha·|P(u)| − cnt(P(u)). The largest candidate without debt
is fetched. An entry may have thousands of dependents here, so u is a candidate only once its own counter
has reached alpha. On a tree that loses nothing: by Lemma 5.1 no subtree has requests to spare for its
root. Unions of several closures are not tried; on a tree the lemma rules them out as well.

Evictions. The valid changeset with the greatest surplus is a maximum-weight closure, found by a minimum
cut. That is section 4 to the letter. It is slow, but only a change to a cached rule asks for it.
"""

from __future__ import annotations

from collections.abc import Sequence

from rulecache.policies.base import Policy


class DagLedger:
    """Each method returns the changeset to apply, if any, and books it as applied."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.new_phase()

    def new_phase(self) -> None:
        self._positive: dict[int, int] = {}
        self._negative: dict[int, int] = {}
        self._debt: dict[int, int] = {}  # of each candidate
        self._candidates: dict[int, set[int]] = {}  # entry -> the u, some perhaps fetched since, that need it

    def positive(self, entry: int) -> Sequence[int]:
        policy, debt = self._policy, self._debt
        if not policy.closures[entry]:
            return ()
        count = self._positive[entry] = self._positive.get(entry, 0) + 1
        self._add_debt(entry, -1)
        if count == policy.alpha:
            self._enrol(entry)
        saturated = [root for root in self._candidates.get(entry, ()) if debt.get(root, 1) <= 0]
        if not saturated:
            return ()
        changeset = max(map(self._uncached, saturated), key=lambda p: (len(p), policy.graph.rank(p[-1])))
        for member in changeset:
            self._add_debt(member, self._positive.pop(member, 0) - policy.alpha)
            debt.pop(member, None)
        return changeset

    def negative(self, entry: int) -> Sequence[int]:
        self._negative[entry] = self._negative.get(entry, 0) + 1
        changeset = self._best_eviction()
        for member in changeset:
            self._negative.pop(member, None)
            self._add_debt(member, self._policy.alpha)
        return changeset

    def _uncached(self, root: int) -> list[int]:
        cached = self._policy.cached
        return [member for member in self._policy.closures[root] if member not in cached]

    def _enrol(self, root: int) -> None:
        alpha = self._policy.alpha
        self._debt[root] = sum(alpha - self._positive.get(member, 0) for member in self._uncached(root))
        for member in self._policy.closures[root]:
            self._candidates.setdefault(member, set()).add(root)

    def _add_debt(self, entry: int, amount: int) -> None:
        debt = self._debt
        for root in self._candidates.get(entry, ()):
            if root in debt:
                debt[root] += amount

    def _best_eviction(self) -> list[int]:
        policy = self._policy
        # An entry leaves only with its cached dependents, and all the counters together must pay for them.
        leaving: dict[int, list[int]] = {entry: [] for entry in self._negative}
        for entry in policy.cached:
            for counted in leaving.keys() & policy.closures[entry]:
                leaving[counted].append(entry)
        funds = sum(self._negative.values())
        affordable = {entry: group for entry, group in leaving.items() if policy.alpha * len(group) <= funds}
        if not affordable:
            return []

        import networkx

        scale = policy.capacity + 1  # each member adds 1 in `scale`, so of equal surpluses the largest wins
        flow = networkx.DiGraph()
        for entry, group in affordable.items():
            flow.add_edge("source", ("count", entry), capacity=scale * self._negative[entry])
            for member in group:
                flow.add_edge(("count", entry), member)
                flow.add_edge(member, "sink", capacity=scale * policy.alpha - 1)
        _, (chosen, _) = networkx.minimum_cut(flow, "source", "sink")
        return sorted(node for node in chosen if isinstance(node, int))
