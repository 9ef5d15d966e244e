"""The messages waiting to go to one switch, and the transaction ids that tell its answers apart."""

from __future__ import annotations

from rulecache.openflow import wire

# The framework counts its own transaction ids up from 0; these and above are rulecache's.
PACKET_OUT_XID = 0xC0000000
QUIET_XID = PACKET_OUT_XID + 1  # for a request whose refusal means nothing
_LAST_XID = 0xFFFFFFFF


class Outbox(list[bytes]):
    _xid = QUIET_XID

    def next_xid(self) -> int:
        self._xid = self._xid + 1 if self._xid < _LAST_XID else QUIET_XID + 1
        return self._xid

    def barrier(self) -> int:
        """The switch may reorder messages, but not across this. Returns the id of its answer."""
        self.append(wire.message(wire.BARRIER_REQUEST, xid := self.next_xid()))
        return xid
