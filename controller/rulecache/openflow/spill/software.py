"""One connected software switch: gives it the table, says when it may serve, and reads its samples."""

from __future__ import annotations

import logging
import math
import struct
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from rulecache.openflow import wire
from rulecache.openflow.outbox import QUIET_XID, Outbox
from rulecache.openflow.spill import pipeline
from rulecache.table.edits import Applied
from rulecache.table.routes import RouteTable

if TYPE_CHECKING:
    from rulecache.openflow.spill.outlet import Outlet

log = logging.getLogger("rulecache")

# Open vSwitch answers a barrier before the flows cached in its datapath are renewed.
DATAPATH_SECONDS = 0.1
_BATCH = 500  # flow-mods between barriers. Encoding them holds up the misses
_BEAT_SECONDS = 0.25
_SILENCE_SECONDS = 2
_RETRY_SECONDS = 30
_MOST_EDITS = 100_000


class SoftwareSwitch:
    def __init__(self, dpid: int, outbox: Outbox) -> None:
        self.dpid = dpid
        self._outbox = outbox
        self._reload = True
        self._edited: set[int] = set()
        self._work: Iterator[list[bytes]] | None = None  # batches, each to be followed by a barrier
        self._ready_at = math.inf
        self._next_at = 0.0
        self._barrier: int | None = None
        self._asked_at = 0.0

    def is_ready(self, now: float) -> bool:
        """Whether it holds the present table, and answers."""
        silent = self._barrier is not None and now - self._asked_at > _SILENCE_SECONDS
        return now >= self._ready_at and not silent

    def on_table(self, route_edits: Applied | None) -> None:
        """These routes were edited; or anything may have changed."""
        self._ready_at, self._next_at = math.inf, 0.0
        if route_edits is None or len(self._edited) > _MOST_EDITS:
            self._reload, self._work = True, None
            self._edited.clear()
        else:
            self._edited.update(route_edits.entries())

    def on_message(self, now: float, kind: int, xid: int, message: bytes, outlet: Outlet | None) -> bool:
        """Whether the message was for rulecache."""
        if kind == wire.PACKET_IN:
            if outlet:
                _sample(message, outlet)
        elif kind == wire.BARRIER_REPLY and xid == self._barrier:
            self._barrier = None
        elif kind == wire.ERROR and xid == pipeline.XID:
            if self._next_at < now + _RETRY_SECONDS / 2:
                error = wire.read_error(message)
                log.warning("software switch %d is out of service: it refused an entry: %s", self.dpid, error)
            self.on_table(None)
            self._next_at = now + _RETRY_SECONDS
        else:
            return kind == wire.ERROR and xid == QUIET_XID
        return True

    def tick(self, now: float, outlet: Outlet | None) -> None:
        if outlet is None or self._barrier is not None or now < self._next_at:
            return
        if self._work is None and (self._reload or self._edited):
            if outlet.may_send_to(self.dpid, now):
                return
            self._work = self._update(outlet)
        batch = None if self._work is None else next(self._work, None)
        if batch is None:
            if self._work is not None and not self._edited:
                self._ready_at = now + DATAPATH_SECONDS
            self._work, self._next_at = None, now + _BEAT_SECONDS
        self._barrier, self._asked_at = self._outbox.next_xid(), now
        self._outbox += *(batch or ()), wire.message(wire.BARRIER_REQUEST, self._barrier)

    def _update(self, outlet: Outlet) -> Iterator[list[bytes]]:
        yield [pipeline.clear(pipeline.GATE)]
        full = outlet.switch.served.full
        if self._reload:
            self._reload = False
            self._edited.clear()
            yield [pipeline.clear()]
            yield from _batches(pipeline.whole_table(full, outlet.switch.settings))
        while self._edited:
            assert isinstance(full.table, RouteTable)
            edited, self._edited = self._edited, set()
            yield from _batches(pipeline.routes(full.table, edited))
        yield [pipeline.open_gate()]


def _batches(messages: Iterator[bytes]) -> Iterator[list[bytes]]:
    while batch := list(islice(messages, _BATCH)):
        yield batch


def _sample(packet_in: bytes, outlet: Outlet) -> None:
    (match_length,) = struct.unpack_from("!H", packet_in, 26)
    frame = packet_in[26 + (match_length + 7 & ~7) :]
    if len(frame) >= 18 and frame[12:14] == b"\x81\x00":
        outlet.on_sample(int.from_bytes(frame[14:16], "big") & 0xFFF, frame[:12] + frame[16:])
