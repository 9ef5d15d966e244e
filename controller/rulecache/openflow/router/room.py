"""Shares one capacity among a router's fixed entries, its routes and its access list.

Always: what each of them holds, or has been allowed to add, is together within the capacity.
"""

from __future__ import annotations

from collections.abc import Sequence

from rulecache.openflow.flow_table import FlowTable

_SHIFT_SECONDS = 10
_TENTHS = 10  # the room moves between the two caches a tenth at a time


class SharedRoom:
    def __init__(self, capacity: int, caches: int, now: float) -> None:
        self.capacity = capacity
        self.reserved = 0  # for the fixed entries. It never shrinks, so a link that flaps evicts nothing
        self.missed = [0] * caches  # the samples that each cache lacked, since the room was last moved
        self._tenths = [_TENTHS // caches] * caches
        self._held = [capacity] * caches  # the most that each may have in the switch; at first, not known
        self._shift_at = now + _SHIFT_SECONDS

    def share(self, place: int) -> int:
        free = max(0, self.capacity - self.reserved)
        return free * sum(self._tenths[: place + 1]) // _TENTHS - free * sum(self._tenths[:place]) // _TENTHS

    def left_by_caches(self) -> int:
        return self.capacity - sum(self._held)

    def may_grow(self, place: int, fixed: int) -> bool:
        """Whether a cache may fill its share now. One that holds as much already can only swap or shrink."""
        others = fixed + sum(self._held) - self._held[place]
        if others + self.share(place) > self.capacity and self._held[place] < self.share(place):
            return False
        self._held[place] = max(self._held[place], self.share(place))
        return True

    def tick(self, now: float, tables: Sequence[FlowTable]) -> None:
        if len(tables) > 1 and now >= self._shift_at:
            self._shift([len(table.cache.planner) for table in tables])
            self._shift_at, self.missed = now + _SHIFT_SECONDS, [0, 0]
        for place, table in enumerate(tables):
            if table.cache.is_open and table.rounds.is_idle(now) and table.cache.catch_up():
                table.cache.resize(now, self.share(place))
                self._held[place] = len(table.cache.planner)

    def _shift(self, sizes: list[int]) -> None:
        """To a cache that is full and misses, from one that has room to spare or misses far less."""
        tenth = (self.capacity - self.reserved) / _TENTHS
        for taker, giver in (0, 1), (1, 0):
            wants = self.missed[taker] > 0 and sizes[taker] >= self.share(taker) - tenth / 2
            can_give = (
                sizes[giver] <= self.share(giver) - tenth or self.missed[taker] > 2 * self.missed[giver]
            )
            if wants and can_give and self._tenths[giver] > 1:
                self._tenths[taker] += 1
                self._tenths[giver] -= 1
                return
