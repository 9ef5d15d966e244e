"""Keeps a router's fixed entries in its switch. Each round changes what differs, and then reads all back.

An entry's cookie follows from its content, so it is known again after a restart, however a switch words it.

Always: the leased entries, which let traffic into the cache, are added or renewed only when the last reading
showed all the others.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b

from rulecache.openflow import wire
from rulecache.openflow.router.pipeline import ACL, EXIT, GATE, PATHS, Fixed
from rulecache.openflow.wire.cookies import COOKIE, COOKIE_MASK, FIXED_COOKIE, FIXED_MASK
from rulecache.openflow.wire.outbox import Outbox

_ROUND_SECONDS = 0.5
_RENEWALS = 4  # in one lease
_PORT_STATS, _PORT_DESCRIPTION = 4, 13
_PORT = struct.Struct("!I4x6s18xII24x")  # number, address, configuration, state
_SENT = struct.Struct("!I12xQ88x")  # of a port's statistics: its number, and the packets that left by it


@lru_cache(maxsize=1 << 14)
def cookie(entry: Fixed) -> int:
    return FIXED_COOKIE | int.from_bytes(blake2b(repr(tuple(entry)).encode(), digest_size=5).digest(), "big")


class Reading:
    """The fixed entries and the ports of a switch, at one time."""

    def __init__(self, began: float) -> None:
        self.began = began
        self.ours: list[wire.FlowStats] = []
        self.foreign: list[wire.FlowStats] = []
        self.ports: dict[int, tuple[bytes, bool, bool]] = {}  # address, whether turned off, whether no link
        self.sent: dict[int, int] = {}  # packets, by port
        self.errors: list[wire.SwitchError] = []  # of the changes just before
        self.failed = False

    def lacking(self, wanted: Sequence[Fixed]) -> list[Fixed]:
        found = {stats.cookie: stats.instructions for stats in self.ours}
        return [
            entry
            for entry in wanted
            if cookie(entry) not in found or not wire.are_alike(entry.instructions, found[cookie(entry)])
        ]

    def strays(self, wanted: Sequence[Fixed]) -> list[wire.FlowStats]:
        cookies = set(map(cookie, wanted))
        return [stats for stats in self.ours if stats.cookie not in cookies]

    def take(self, reply: bytes) -> None:
        layout = {_PORT_DESCRIPTION: _PORT, _PORT_STATS: _SENT}.get(reply[9])
        if layout is None:
            for stats in wire.read_flow_stats(reply):
                (self.ours if stats.cookie & COOKIE_MASK == COOKIE else self.foreign).append(stats)
        elif (len(reply) - 16) % layout.size:
            raise wire.MalformedMessage("a reply about ports is cut short")
        elif layout is _SENT:
            self.sent.update(_SENT.iter_unpack(reply[16:]))
        else:
            for port, address, configuration, state in _PORT.iter_unpack(reply[16:]):
                self.ports[port] = address, bool(configuration & 1), bool(state & 1)


class FixedEntries:
    def __init__(self, outbox: Outbox, first_table: int, lease: int, now: float) -> None:
        self._outbox = outbox
        self._first_table = first_table
        self._lease = lease
        self._changes_xid = outbox.next_xid()
        self._renewed_at = -math.inf
        self.latest: Reading | None = None
        self.most_present = 0  # since the latest reading
        self._ask(now)

    @property
    def is_idle(self) -> bool:
        return not self._waiting

    def hurry(self) -> None:
        """Begin the next round as soon as this one ends."""
        self._due_at = -math.inf

    def on_message(self, kind: int, xid: int, message: bytes) -> bool:
        if kind != wire.MULTIPART_REPLY or xid not in self._waiting:
            return False
        try:
            self._reading.take(message)
        except wire.MalformedMessage:
            self._reading.failed = True
            raise
        finally:
            if not wire.has_more_parts(message):
                self._on_answer(xid)
        return True

    def on_error(self, xid: int, error: wire.SwitchError) -> bool:
        """Whether it was about a change. The reading then has it."""
        if xid == self._changes_xid:
            self._reading.errors.append(error)
        elif xid in self._waiting:
            self._reading.failed |= self._waiting[xid]
            self._on_answer(xid)
        return xid == self._changes_xid

    def tick(self, now: float, wanted: Sequence[Fixed], room: int, may_open: bool) -> None:
        """At most `room` entries are kept in the switch. Without `may_open`, the lease runs out."""
        if self._waiting or now < self._due_at:
            return
        latest, changed = self.latest, False
        if latest is not None and not latest.failed:
            lacking, strays = latest.lacking(wanted), latest.strays(wanted)
            adding = [entry for entry in lacking if not entry.is_leased]
            if may_open and not any(entry.table != PATHS for entry in adding):
                is_due = now >= self._renewed_at + self._lease / _RENEWALS
                self._renewed_at = now if is_due else self._renewed_at
                adding += [entry for entry in (wanted if is_due else lacking) if entry.is_leased]
            changed = self._change(latest, adding, strays, room) and not latest.errors
        self._ask(now)
        if changed:
            self.hurry()

    def _change(self, latest: Reading, adding: list[Fixed], strays: list[wire.FlowStats], room: int) -> bool:
        """An entry that replaces another goes in first, if there is room, so that no packet finds neither."""
        present = {stats.cookie for stats in latest.ours}
        new = [entry for entry in adding if cookie(entry) not in present]
        if len(latest.ours) + len(new) > room:
            adding, new = [entry for entry in adding if cookie(entry) in present], []
        self.most_present = len(latest.ours) + len(new)
        for entry in adding:
            table, timeout = self._first_table + entry.table, self._lease * entry.is_leased
            self._send("add", table, cookie(entry), entry.priority, entry.match, entry.instructions, timeout)
        if adding and strays:
            self._outbox.barrier()
        for stats in strays:
            self._send("delete", stats.table, stats.cookie, stats.priority, stats.match, b"", 0)
        return bool(new or strays)

    def _send(
        self, command: str, table: int, number: int, priority: int, match: bytes, then: bytes, timeout: int
    ) -> None:
        self._outbox.append(
            wire.flow_mod(command, self._changes_xid, table, number, priority, match, then, timeout)
        )

    def _ask(self, now: float) -> None:
        outbox = self._outbox
        outbox.barrier()
        self._reading, self.asked_at, self._due_at = Reading(now), now, now + _ROUND_SECONDS
        self._waiting: dict[int, bool] = {}  # each with whether the reading is worthless without its answer
        for table in (GATE, PATHS, ACL, EXIT):
            only = (FIXED_COOKIE, FIXED_MASK) if table == ACL else (0, 0)
            xid = outbox.next_xid()
            self._waiting[xid] = True
            outbox.append(wire.flow_stats_request(xid, self._first_table + table, *only))
        for kind, body in (_PORT_DESCRIPTION, b""), (_PORT_STATS, struct.pack("!I4x", wire.ANY)):
            xid = outbox.next_xid()
            self._waiting[xid] = False
            outbox.append(wire.message(wire.MULTIPART_REQUEST, xid, struct.pack("!HH4x", kind, 0) + body))

    def _on_answer(self, xid: int) -> None:
        del self._waiting[xid]
        if not self._waiting:
            self.latest = self._reading
            if not self.latest.failed:
                self.most_present = len(self.latest.ours)
