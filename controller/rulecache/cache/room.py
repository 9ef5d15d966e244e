"""How many entries a switch's cache may have: what was configured or announced, less what proved untrue."""

from __future__ import annotations

import math

from rulecache.cache.choice import Choice
from rulecache.cache.notices import Notices
from rulecache.cache.planner import Planner

PROBE_SECONDS = 60  # between tries for more room, after the table was full


class Room:
    def __init__(self, choice: Choice, planner: Planner, notices: Notices, pinned: int) -> None:
        self._choice = choice
        self._planner = planner
        self._notices = notices
        self._pinned = pinned
        self._most = 0
        self._probe_at = math.inf
        self.pinning_failed = False  # then nothing is cached, for every entry stands below the pinned flows

    def open(self, most: int) -> None:
        self._most = self._planner.capacity = most
        if most < self._pinned:
            self._notices.once("pinned", f"has room for {most} entries, too few for the pinned flows")
            self.pinning_failed = True

    def on_full(self, now: float, spare: int) -> None:
        planner = self._planner
        self._resize(now, max(0, min(planner.capacity, len(planner) + spare)))
        self._notices.once(("full", planner.capacity), f"table full; the capacity is now {planner.capacity}")

    def set_most(self, now: float, most: int) -> None:
        if most != self._most:
            self._most = most
            self._resize(now, most)

    def probe(self, now: float) -> None:
        if now >= self._probe_at:
            capacity = self._planner.capacity
            self._resize(now, min(self._most, capacity + max(1, capacity // 10)))

    def stop_caching(self) -> None:
        self.pinning_failed = True
        self._planner.stop_pinning()
        self._choice.policy.restart((), 0)

    def resume_caching(self) -> bool:
        """Whether the pinned flows are to be tried again."""
        if self.pinning_failed and self._most >= self._pinned:
            self.pinning_failed = False
            return True
        return False

    def restart_policy(self) -> None:
        """It goes on from what the switch holds, less its weakest entries if they do not fit."""
        planner, policy = self._planner, self._choice.policy
        room = 0 if self.pinning_failed else max(0, planner.capacity - self._pinned)
        flows = planner.placed
        policy.restart(sorted(flows, key=lambda entry: -flows[entry].priority)[:room], room)
        self._choice.drop_refused()
        planner.want([*self._choice.take_changes(), *flows], policy.cached)

    def _resize(self, now: float, capacity: int) -> None:
        self._planner.capacity = capacity
        self._probe_at = now + PROBE_SECONDS if capacity < self._most else math.inf
        self.restart_policy()
