"""The planner for policies that use covers.

Always, after every step: each direct dependency of a real entry is in the switch, itself or as a
cover, and the switch is within its capacity.

A cover depends on nothing, so priorities follow depth in the whole table. A cover stands just below its
own entry, and one replaces the other by an install and then an eviction, which loses no counts.
Its packets are misses like any other.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable

from rulecache.cache.placed import TOP_PRIORITY, Placed, Step
from rulecache.cache.planner import Planner, Verdict
from rulecache.table.base import Table
from rulecache.table.covers import cover_of, covered, is_cover, is_shielded


class CoverPlanner(Planner):
    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self._needed: Counter[int] = Counter()  # for each entry, the real ones that depend directly on it

    def _reconcile(self, flows: Iterable[Placed]) -> Verdict:
        table, verdict = self.table, Verdict({}, [])
        self._needed.clear()
        for flow in sorted(flows, key=lambda flow: -flow.priority):
            entries = table.find(flow.region) if flow.region else ()
            keys = map(cover_of, entries) if flow.is_cover else entries
            flow.entry = next((key for key in keys if self._priority(key) == flow.priority), None)
            if flow.entry is not None and is_shielded(self.table, flow.entry, verdict.kept):
                verdict.kept[flow.entry] = flow
                self._count_needs(flow.entry, 1)
            else:
                flow.entry = None
                verdict.wrong.append(flow)
        return verdict

    def _plan(self, limit: int) -> list[Step]:
        staying = set(self.placed)
        steps: list[Step] = []
        for key in self._to_evict:
            # `cover_of` also leads from a cover back to its entry.
            if len(steps) < limit and (not self._needed[covered(key)] or cover_of(key) in staying):
                staying.remove(key)
                steps.append(Step("delete", self.placed[key]))
        limit = min(limit, len(steps) + self.capacity - len(self))
        # Strongest first, so that room made by `_in_the_way` does not go back to the entry that gave it.
        for key in sorted(self._to_install, key=self._rank):
            if len(steps) >= limit:
                break
            if is_shielded(self.table, key, staying) and self._priority(key) > 0:
                flow = self._new_flow(self.table, key, self._priority(key))
                flow.entry = key
                steps.append(Step("add", flow))
        return steps

    def _choose_steps(self, limit: int) -> list[Step]:
        steps = super()._choose_steps(limit)
        if steps or limit <= 0 or not self._to_evict:
            return steps
        # A replacement needs one free place. In a full switch, a dependent leaves for a while.
        entry = covered(max(self._to_evict, key=self._rank))
        real = [key for key in self.placed if not is_cover(key)]
        while self._needed[entry]:
            entry = next(key for key in real if entry in self.table.dependencies(key))
        if entry not in self._to_evict:
            self._to_install[entry] = None
        return [Step("delete", self.placed[entry])]

    def _evicted_in_catching_up(self) -> Collection[int]:
        """No replacement can go in yet. So only entries with old actions go, and what they alone shield."""
        stale = self._to_rewrite.keys() & self._to_evict
        if not stale:
            return ()
        staying: set[int] = set()
        for key in sorted(self.placed.keys() - stale, key=self._rank):
            if is_shielded(self.table, key, staying):
                staying.add(key)
        return self.placed.keys() - staying

    def _catching_up(self, limit: int) -> list[Step]:
        steps = super()._catching_up(limit)
        for command, flow, _ in steps:
            if command == "delete" and flow.entry is not None and flow.entry not in self._to_evict:
                self._to_install[flow.entry] = None  # it is still wanted
        return steps

    def _rank(self, key: int) -> int:
        return self.table.rank(covered(key))

    def _priority(self, key: int) -> int:
        return TOP_PRIORITY - 2 * self.table.depth(covered(key)) - is_cover(key)

    def _enter(self, flow: Placed) -> None:
        super()._enter(flow)
        self._count_needs(flow.entry, 1)

    def _leave(self, flow: Placed) -> None:
        super()._leave(flow)
        self._count_needs(flow.entry, -1)

    def _count_needs(self, key: int | None, change: int) -> None:
        for entry in () if key is None or is_cover(key) else self.table.dependencies(key):
            self._needed[entry] += change
            if not self._needed[entry]:
                del self._needed[entry]
