"""One connected software switch: gives it the table, says when it may serve, and reads its samples.

A whole table is loaded while the switch is out of service. Edited routes are sent while it serves, in the
order of `route_steps`, so each packet gets the old actions or the new.

Always: a switch that `is_ready` has confirmed every change that was acknowledged. For from the end of its
load it `follows`, and acknowledgements wait for it; once it does not, it must catch up to be ready again.
"""

from __future__ import annotations

import logging
import math
import struct
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Protocol

from rulecache.cache.cache import Cache
from rulecache.cache.live_table import LiveTable
from rulecache.openflow import parsing, wire
from rulecache.openflow.rounds import DATAPATH_SECONDS
from rulecache.openflow.spill import pipeline
from rulecache.openflow.wire.outbox import QUIET_XID, Outbox
from rulecache.settings.options import Settings
from rulecache.table.edits import Applied, route_steps
from rulecache.table.routes import RouteTable

log = logging.getLogger("rulecache")

SILENCE_SECONDS = 2
RETRY_SECONDS = 30
_BATCH = 500  # flow-mods in a bundle. Encoding them holds up the misses
_BEAT_SECONDS = 0.25
_MOST_EDITS = 100_000  # waiting to be sent. Past that, the table is loaded afresh
# A flow monitor, by which a switch reports each change that someone else makes to its tables. It is extension
# 187 of the Open Networking Foundation, which Open vSwitch has had for OpenFlow 1.3 since release 3.0.
# Reading a million entries back at intervals would cost more than all else together.
_HEAD = struct.pack("!HH4xII", 0xFFFF, 0, wire.ONF, 1870)
_ADD_DELETE_MODIFY, _ALL_TABLES = 2 | 4 | 8, 0xFF
_OWN_CHANGE = struct.pack("!HH", 8, 3)  # the length and the kind of the record that stands for one
_RECORDS_AT = 24


class Feeder(Protocol):
    """The miss path of the caching switch."""

    cache: Cache

    @property
    def fragment_mode(self) -> int | None: ...
    def may_send_to(self, dpid: int, now: float) -> bool: ...
    def on_sample(self, in_port: int, frame: bytes) -> None: ...
    def pass_on_samples(self, now: float) -> None: ...


class SoftwareSwitch:
    def __init__(
        self,
        dpid: int,
        live: LiveTable,
        settings: Settings,
        outbox: Outbox,
        feeder: Callable[[], Feeder | None],
    ) -> None:
        self._feeder = feeder
        self.dpid = dpid
        self._live = live
        self._settings = settings
        self._outbox = outbox
        self._edited: set[int] = set()
        self._work: Iterator[list[bytes]] | None = None  # batches, each to be followed by a barrier
        self._must_load = True
        self._loaded = self._silent = False
        self._current_at = self._ready_at = math.inf
        self._barrier: int | None = None
        self._asked_at = self._retry_at = -math.inf
        self.fragment_mode: int | None = None  # as last heard
        self._monitor_xid = outbox.next_xid()
        outbox.append(_monitor_request(self._monitor_xid))

    @property
    def follows(self) -> bool:
        return self._loaded and not self._silent

    def is_current(self, now: float) -> bool:
        """Whether it forwards by the present table."""
        return now >= self._current_at

    def is_ready(self, now: float) -> bool:
        return now >= self._ready_at

    def state(self) -> str:
        if self._silent:
            return "silent"
        if self._loaded:
            return "loaded"
        return "refusing" if self._asked_at < self._retry_at else "loading"

    def on_table(self, applied: Applied | None) -> None:
        if applied is None or not isinstance(self._live.full.table, RouteTable):
            self._unload()
        elif not self._must_load:
            self._current_at = math.inf
            self._edited.update(applied.entries())
            if len(self._edited) > _MOST_EDITS:
                self._unload()

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> bool:
        """Whether the message was for rulecache."""
        feeder = self._feeder()
        if kind == wire.PACKET_IN:
            if feeder:
                _sample(message, feeder)
        elif kind == wire.BARRIER_REPLY and xid == self._barrier:
            self._barrier, self._silent = None, False
        elif kind == parsing.GET_CONFIG_REPLY and xid == QUIET_XID:
            self.fragment_mode = parsing.read_fragment_mode(message)
        elif kind == wire.MULTIPART_REPLY and _is_report(message):
            if _shows_foreign_change(message) and not self._must_load:
                log.warning("software switch %d was changed by someone else; loading it afresh", self.dpid)
                self._unload()
                if feeder:
                    feeder.cache.counters.repairs += 1
        elif kind == wire.ERROR and xid == self._monitor_xid:
            log.warning(
                "software switch %d has no flow monitor (Open vSwitch 3.0 has); "
                "changes that someone else makes to it will go unnoticed",
                self.dpid,
            )
        elif kind == wire.ERROR and xid == pipeline.XID:
            self._on_refusal(now, wire.read_error(message), feeder)
        else:
            return xid in (QUIET_XID, pipeline.XID)
        return True

    def watch(self, now: float) -> None:
        """The caching switch's thread calls this: a stuck switch may hold up its own."""
        if self._barrier is not None and now - self._asked_at > SILENCE_SECONDS:
            self._silent, self._ready_at = True, math.inf

    def tick(self, now: float) -> None:
        if feeder := self._feeder():
            feeder.pass_on_samples(now)
        if self._barrier is not None or now < self._retry_at:
            return
        # A caching switch that is not connected may still be sending its misses here.
        if self._must_load and feeder and not feeder.may_send_to(self.dpid, now):
            self._must_load, self._work = False, self._load()
        batch = self._next_batch()
        if batch is None and self._loaded:
            self._current_at = min(self._current_at, now + DATAPATH_SECONDS)
            self._ready_at = min(self._ready_at, self._current_at)
        if batch is not None or now >= self._asked_at + _BEAT_SECONDS:
            self._outbox += batch or ()
            self._follow_fragment_mode(feeder.fragment_mode if feeder else None)
            self._barrier, self._asked_at = self._outbox.barrier(), now

    def _follow_fragment_mode(self, mode: int | None) -> None:
        if mode is None:
            return
        if mode != self.fragment_mode:
            self._outbox.append(wire.set_config(pipeline.XID, mode))
        self._outbox.append(parsing.get_config(QUIET_XID))

    def _next_batch(self) -> list[bytes] | None:
        batch = next(self._work, None) if self._work else None
        if batch is None:
            self._work = self._edit() if self._edited else None
            batch = next(self._work) if self._work else None
        return batch

    def _load(self) -> Iterator[list[bytes]]:
        yield [wire.discard_bundle(QUIET_XID, pipeline.XID), pipeline.clear(pipeline.GATE)]
        yield [pipeline.clear(), *pipeline.sampler(self._settings)]
        yield from _bundles(pipeline.whole_table(self._live.full, self._settings))
        yield from self._edit()
        self._loaded = True
        yield [pipeline.open_gate()]

    def _edit(self) -> Iterator[list[bytes]]:
        """To the table as it is at this moment, whatever happens to it while the batches are sent."""
        table, edited, self._edited = self._live.full.table, self._edited, set()
        edits = {route: table.outcome(route) if route in table else None for route in edited}
        return _bundles(pipeline.route(*edit) for step in route_steps(edits) for edit in step.items())

    def _unload(self) -> None:
        self._must_load, self._loaded, self._work = True, False, None
        self._current_at = self._ready_at = math.inf
        self._edited.clear()

    def _on_refusal(self, now: float, error: wire.SwitchError, feeder: Feeder | None) -> None:
        if now >= self._retry_at:  # a bundle may bring many
            log.warning("software switch %d is out of service: it refused an entry: %s", self.dpid, error)
            if feeder:
                feeder.cache.counters.errors += 1
        self._unload()
        self._retry_at = now + RETRY_SECONDS


def _bundles(flow_mods: Iterator[bytes]) -> Iterator[list[bytes]]:
    while batch := list(islice(flow_mods, _BATCH)):
        # A refusal ends the work, so a bundle that is not whole stays open until the next load discards it.
        yield wire.fill_bundle(pipeline.XID, batch)
        yield [wire.commit_bundle(pipeline.XID, pipeline.XID)]


def _sample(packet_in: bytes, feeder: Feeder) -> None:
    (match_length,) = struct.unpack_from("!H", packet_in, 26)
    frame = packet_in[26 + (match_length + 7 & ~7) :]
    if len(frame) >= 18 and frame[12:14] == b"\x81\x00":
        feeder.on_sample(int.from_bytes(frame[14:16], "big") & 0xFFF, frame[:12] + frame[16:])


def _monitor_request(xid: int) -> bytes:
    body = struct.pack("!IHHIB3x", 1, _ADD_DELETE_MODIFY, 0, wire.ANY, _ALL_TABLES)
    return wire.message(wire.MULTIPART_REQUEST, xid, _HEAD + body + wire.MATCH_ALL)


def _is_report(reply: bytes) -> bool:
    return reply[8:10] == _HEAD[:2] and reply[16:_RECORDS_AT] == _HEAD[8:]


def _shows_foreign_change(report: bytes) -> bool:
    return any(report[at : at + 4] != _OWN_CHANGE for at in range(_RECORDS_AT, len(report), 8))
