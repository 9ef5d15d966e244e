"""The table-miss entry, which sends the controller what is not cached, perhaps through a meter."""

from __future__ import annotations

from rulecache.cache.placed import MISS_COOKIE
from rulecache.openflow import wire
from rulecache.openflow.datapath import Notices
from rulecache.openflow.wire.outbox import QUIET_XID, Outbox
from rulecache.settings.options import Settings

METER_ID = 63  # low, because small switches have few
# Of the errors about meters: an unknown cause, no meter free, no band free.
_PASSING = {wire.SwitchError(12, code) for code in (0, 10, 11)}


class MissEntry:
    def __init__(self, outbox: Outbox, settings: Settings, notices: Notices) -> None:
        self._outbox = outbox
        self._table_id = settings.table_id
        self._notices = notices
        self._rate = self._wanted_rate = settings.miss_rate
        self.is_refused = False  # for a cause that may pass
        self._given_up: tuple[int, ...] = ()  # the requests for a meter that the switch would not have
        self._install()

    @property
    def instructions(self) -> bytes:
        return (wire.use_meter(METER_ID) if self._rate else b"") + wire.TO_CONTROLLER

    def mend(self, found: wire.FlowStats | None) -> bool:
        """Install it again unless it was found as it should be. Returns whether it did."""
        if found is not None and wire.plain_instructions(found.instructions) == self.instructions:
            return False
        self._install()
        return True

    def retry(self) -> None:
        if self.is_refused:
            self.is_refused, self._rate = False, self._wanted_rate
            self._install()

    def on_error(self, xid: int, error: wire.SwitchError) -> bool:
        """Whether the error was about this entry or its meter."""
        if xid not in (self._meter_xid, self._xid):
            return xid in self._given_up
        if self._rate:
            self._notices.once("meter", f"refused the meter for misses: {error}; going on without one")
            self._rate, self._given_up = 0, (self._meter_xid, self._xid)
            if error in _PASSING or error == wire.TABLE_FULL:
                self.is_refused = True
            else:
                self._wanted_rate = 0
            self._outbox.barrier()
            self._install()
        else:
            self._notices.once("miss entry", f"refused the table-miss entry: {error}")
            self.is_refused = True
        return True

    def _install(self) -> None:
        outbox = self._outbox
        self._meter_xid, self._xid = outbox.next_xid(), outbox.next_xid()
        if self._rate:
            for message in wire.set_meter(QUIET_XID, self._meter_xid, METER_ID, self._rate):
                outbox.append(message)
                outbox.barrier()
        outbox.append(
            wire.flow_mod("add", self._xid, self._table_id, MISS_COOKIE, 0, wire.MATCH_ALL, self.instructions)
        )
