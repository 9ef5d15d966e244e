"""Where a flow table sends what is not cached.

`MissPath` itself is the table-miss entry, which sends it to the controller, perhaps through a meter. Another
path extends it and overrides the hooks at the end; see `spill.outlet` and `router.switch`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from rulecache.cache.cache import Cache
from rulecache.cache.pacing import Retry
from rulecache.cache.placed import Placed
from rulecache.openflow import wire
from rulecache.openflow.parsing import Parsing
from rulecache.openflow.wire.cookies import MISS_COOKIE
from rulecache.openflow.wire.outbox import QUIET_XID, Outbox
from rulecache.table.actions import Actions

METER_ID = 63  # low, because small switches have few
# Of the errors about meters: an unknown cause, no meter free, no band free.
_PASSING = {wire.TABLE_FULL, *(wire.SwitchError(12, code) for code in (0, 10, 11))}


class MissPath:
    def __init__(self, outbox: Outbox, cache: Cache, parsing: Parsing) -> None:
        self.outbox = outbox
        self.cache = cache
        self.parsing = parsing
        self._rate = self._wanted_rate = cache.settings.miss_rate
        self._retry = Retry()
        self._xids: tuple[int, ...] = ()  # of the meter and the entry
        self._given_up: tuple[int, ...] = ()  # the same, of a meter that the switch would not have

    @property
    def instructions(self) -> bytes:
        """Of the table-miss entry, and of covers."""
        return (wire.use_meter(METER_ID) if self._rate else b"") + wire.TO_CONTROLLER

    def instructions_of(self, placed: Placed) -> bytes:
        return self.instructions if placed.is_cover else self.instructions_for(placed.actions or ())

    def install(self) -> None:
        outbox, table = self.outbox, self.cache.settings.table_id
        meter_xid, xid = self._xids = outbox.next_xid(), outbox.next_xid()
        if self._rate:
            for message in wire.set_meter(QUIET_XID, meter_xid, METER_ID, self._rate):
                outbox.append(message)
                outbox.barrier()
        outbox.append(wire.flow_mod("add", xid, table, MISS_COOKIE, 0, wire.MATCH_ALL, self.instructions))

    def mend(self, found: wire.FlowStats | None) -> bool:
        """Install it again unless it was found as it should be. Returns whether it did."""
        if found is not None and wire.plain_instructions(found.instructions) == self.instructions:
            return False
        self.install()
        return True

    def on_error(self, now: float, xid: int, error: wire.SwitchError) -> bool:
        """Whether the error was about this path."""
        if xid not in self._xids:
            return xid in self._given_up
        if self._rate:
            self.cache.notices.once("meter", f"refused the meter for misses: {error}; going on without one")
            self._rate, self._given_up = 0, self._xids
            self.outbox.barrier()
            self.install()
            if error not in _PASSING:
                self._wanted_rate = 0
                return True
        else:
            self.cache.notices.once("miss entry", f"refused the table-miss entry: {error}")
        self._retry.on_refusal(now)
        return True

    def tick(self, now: float, is_idle: bool) -> None:
        """`is_idle` says that the cache is open, and that no round is under way."""
        if is_idle and self._retry.is_due(now):
            self._rate = self._wanted_rate
            self.install()

    def instructions_for(self, actions: Actions) -> bytes:
        """Those of a cached entry."""
        return wire.instructions(actions)

    def read_actions(self, found: bytes) -> Actions | None:
        """The other way round. None if no rule can have them."""
        return wire.read_actions(found)

    def hits_among(self, counts: Iterable[tuple[Placed, int]]) -> Iterable[tuple[Placed, int]]:
        return counts

    def reserve(self, room: int) -> int:
        """What this path's own entries leave of the switch's room for the cache."""
        return room

    def owns(self, found: wire.FlowStats) -> bool:
        """Whether it is one of those entries, which the cache must leave alone."""
        return False

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> bool:
        """Whether the message was for this path."""
        return False

    def allows_round(self, now: float) -> bool:
        """Asked just before the cache plans its next steps."""
        return True

    def obeys(self, now: float) -> bool:
        """Whether no miss can get an older table's actions any more."""
        return True

    def status(self) -> dict[str, Any]:
        """More keys for the switch's status."""
        return {}
