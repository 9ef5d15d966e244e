"""The installer for policies that use covers.

Always, after every flow-mod: each direct dependency of a real entry is in the switch, itself or as a
cover, and the switch is within its capacity.

A cover depends on nothing, so priorities follow depth in the whole table. A cover stands just below its
own entry, and one replaces the other by an install and then an eviction, which loses no counts. It has
the cookie of the table-miss entry, so its packets are misses like any other.
"""

from __future__ import annotations

from collections import Counter
from functools import cached_property, lru_cache

from rulecache.errors import CannotRun
from rulecache.openflow import wire
from rulecache.openflow.flows import MISS_COOKIE, TOP_PRIORITY, Flow
from rulecache.openflow.installer import Installer
from rulecache.table.base import Table
from rulecache.table.covers import cover_of, covered, is_cover


@lru_cache(maxsize=1)
def depths_of(table: Table) -> dict[int, int]:
    """The depth of each entry that has dependencies."""
    depths = {entry: depth for entry, depth in table.depths() if depth}
    if 2 * max(depths.values(), default=0) + 1 >= TOP_PRIORITY:
        raise CannotRun("the rules depend on one another too deeply to leave priorities for covers")
    return depths


class CoverInstaller(Installer):
    @cached_property
    def _needed(self) -> Counter[int]:
        """For each entry, the real entries in the switch that depend directly on it."""
        return Counter()

    def _plan(self, limit: int) -> tuple[list[Flow], list[Flow]]:
        flows, table = self.flows, self._table
        leaving: dict[int, Flow] = {}

        def stays(key: int) -> bool:
            return key in flows and key not in leaving

        for key in self._to_evict:
            # `cover_of` also leads from a cover back to its entry.
            if len(leaving) < limit and (not self._needed[covered(key)] or stays(cover_of(key))):
                leaving[key] = flows[key]
        room = min(limit - len(leaving), self.capacity - len(self))
        adds: list[Flow] = []
        # Strongest first, so that room made by `_in_the_way` does not go back to the entry that gave it.
        for key in sorted(self._to_install, key=self._rank) if room > 0 else ():
            if is_cover(key) or all(stays(one) or stays(cover_of(one)) for one in table.dependencies(key)):
                adds.append(self._flow_for(key))
                if len(adds) == room:
                    break
        if self._to_evict and not leaving and not adds:
            return [self._in_the_way()], []
        return list(leaving.values()), adds

    def _in_the_way(self) -> Flow:
        """A replacement needs one free place. In a full switch, a dependent leaves for a while."""
        entry = covered(max(self._to_evict, key=self._rank))
        real = [key for key in self.flows if not is_cover(key)]
        while self._needed[entry]:
            entry = next(key for key in real if entry in self._table.dependencies(key))
        return self.flows[entry]

    def _rank(self, key: int) -> int:
        return self._table.rank(covered(key))

    def _flow_for(self, key: int) -> Flow:
        table, entry = self._table, covered(key)
        priority = TOP_PRIORITY - 2 * depths_of(table).get(entry, 0)
        if is_cover(key):
            match = wire.encode_match(table.match(entry))
            return Flow(MISS_COOKIE, priority - 1, match, wire.TO_CONTROLLER, key)
        return self._new_flow(table, entry, priority, key)

    def _record(self, flow: Flow) -> None:
        super()._record(flow)
        if flow.entry is not None and not is_cover(flow.entry):
            self._needed.update(self._table.dependencies(flow.entry))

    def _forget(self, flow: Flow) -> None:
        super()._forget(flow)
        if flow.entry is not None and not is_cover(flow.entry):
            for entry in self._table.dependencies(flow.entry):
                self._needed[entry] -= 1
                if not self._needed[entry]:
                    del self._needed[entry]
