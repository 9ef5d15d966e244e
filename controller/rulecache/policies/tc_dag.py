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

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse, repeat

import numpy

from rulecache.policies.base import Policy

_MOST_LINKS = 8_000_000


class DagLedger:
    """It gives the changesets to apply, and books each as applied.

    An entry with dependencies is enrolled, as a *root*, when it first becomes a candidate. Finding what
    it needs is dear, so it stays enrolled in later phases. The debts of all roots above an entry are then
    one vector operation.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._forget_roots()
        self.new_phase()

    def _forget_roots(self) -> None:
        self._roots: list[int] = []
        self._enrolled: set[int] = set()
        self._sizes = array("q")  # by place in `_roots`, as `_debt` is
        self._debt = numpy.zeros(64, numpy.int64)
        self._above: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))  # the roots that need it

    def __len__(self) -> int:
        return len(self._positive)

    def new_phase(self) -> None:
        self._positive: dict[int, int] = {}
        self._negative: dict[int, int] = {}
        if sum(self._sizes) > _MOST_LINKS:
            self._forget_roots()
        self._debt[: len(self._sizes)] = self._policy.alpha * numpy.array(self._sizes)

    def positives(self, entries: Iterable[int]) -> Iterator[Sequence[int]]:
        return filter(None, map(self._positive_request, entries))

    def _positive_request(self, entry: int) -> Sequence[int]:
        policy, counts = self._policy, self._positive
        size = len(policy.closures[entry])
        if not size:
            return ()
        count = counts.get(entry, 0) + 1
        if count == policy.alpha and size > 1 and entry not in self._enrolled:
            self._enrol(entry)
        counts[entry] = count
        saturated = [root for root in self._add_debt(entry, -1) if counts.get(root, 0) >= policy.alpha]
        if saturated:
            changeset = max(map(self._uncached, saturated), key=lambda p: (len(p), policy.graph.rank(p[-1])))
        elif size == 1 and count == policy.alpha:
            changeset = [entry]
        else:
            return ()
        for member in changeset:
            if surplus := counts.pop(member, 0) - policy.alpha:
                self._add_debt(member, surplus)
        return changeset

    def negative(self, entry: int) -> Sequence[int]:
        self._negative[entry] = self._negative.get(entry, 0) + 1
        changeset = self._best_eviction()
        for member in changeset:
            self._negative.pop(member, None)
            self._add_debt(member, self._policy.alpha)
        return changeset

    def _uncached(self, root: int) -> list[int]:
        return list(filterfalse(self._policy.cached.__contains__, self._policy.closures[root]))

    def _enrol(self, root: int) -> None:
        place, needed, uncached = len(self._roots), self._policy.closures[root], self._uncached(root)
        if place == len(self._debt):
            self._debt = numpy.resize(self._debt, 2 * place)
        self._debt[place] = self._policy.alpha * len(uncached) - sum(
            map(self._positive.get, uncached, repeat(0))
        )
        self._roots.append(root)
        self._enrolled.add(root)
        self._sizes.append(len(needed))
        for above in map(self._above.__getitem__, needed):
            above.append(place)

    def _add_debt(self, entry: int, amount: int) -> list[int]:
        """Add to the debt of each root that needs the entry. Returns those that are then free of debt."""
        if entry not in self._above:
            return []
        places = numpy.frombuffer(self._above[entry], numpy.int64)
        self._debt[places] = debts = self._debt[places] + amount
        if debts[debts.argmin()] > 0:
            return []
        return [self._roots[place] for place in places[debts <= 0].tolist()]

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
