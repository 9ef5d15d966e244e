"""One switch's byte stream: splits it into messages, answers misses in batches, and routes the rest.

What belongs to rulecache (its packet-ins, and the answers to its requests) is handled here. All else, the
handshake and echoes included, is passed on to the framework and its other applications.
"""

from __future__ import annotations

import logging
import struct
from typing import TYPE_CHECKING

from rulecache.openflow import wire
from rulecache.openflow.flows import COOKIE, COOKIE_MASK, MISS_COOKIE
from rulecache.openflow.outbox import PACKET_OUT_XID, Outbox
from rulecache.openflow.switch import TABLE_ID, Switch
from rulecache.openflow.tallies import Tally
from rulecache.table.base import UNMATCHED
from rulecache.table.frames import is_later_ipv4_fragment, parse_frame

if TYPE_CHECKING:
    from rulecache.openflow.controller import Controller

log = logging.getLogger("rulecache")

# A packet-in up to its first match field: version and type, length, buffer, the frame's length, cookie,
# the match's length, and that field's header and value.
_PACKET_IN = struct.Struct("!HH4xIH2xQ2xHII")
_PACKET_IN_START = wire.VERSION << 8 | wire.PACKET_IN
_NO_MATCH, _NO_COOKIE = 0, 2**64 - 1
_REPLIES = (wire.ERROR, wire.MULTIPART_REPLY, wire.BARRIER_REPLY)


class Connection:
    def __init__(self, controller: Controller, peer: str = "a switch") -> None:
        self._controller = controller
        self._peer = peer
        self._unread = b""
        self._passed: list[bytes] = []
        self._complained = False
        self.outbox = Outbox()
        self.switch: Switch | None = None
        self.closed = False

    def receive(self, now: float, data: bytes) -> None:
        data = self._unread + data if self._unread else data
        missed: list[int] = []
        at = 0
        while not self.closed:
            if self.switch is not None:
                at = self._forward_plain_misses(self.switch, data, at, missed)
            if len(data) - at < wire.HEADER.size:
                break
            version, kind, length, xid = wire.HEADER.unpack_from(data, at)
            if length < wire.HEADER.size:
                self._malformed("a message is shorter than its header, so the next cannot be found")
                self.close()
            elif at + length <= len(data):
                try:
                    self._on_message(now, version, kind, xid, data[at : at + length], missed)
                except wire.MalformedMessage as error:
                    self._malformed(str(error))
                at += length
            else:
                break
        self._unread = data[at:]
        if missed and self.switch is not None:
            self.switch.on_misses(now, missed)
        self.tick(now)

    def tick(self, now: float) -> None:
        if self.switch is not None and not self.closed:
            self.switch.tick(now)

    def take_output(self) -> bytes:
        """What is to be sent to the switch."""
        output = b"".join(self.outbox)
        self.outbox.clear()
        return output

    def take_passed(self) -> bytes:
        """The switch's messages that are for the framework."""
        passed, self._passed = self._passed, []
        return b"".join(passed)

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._controller.detach(self)

    def _forward_plain_misses(self, switch: Switch, data: bytes, at: int, missed: list[int]) -> int:
        """The miss path. Answers the run of usual packet-ins at `at`, and returns where it ends.

        `_on_packet_in` does the same for any packet-in, at twice the cost.
        """
        if len(switch.full.pinned):
            return at
        classify, tallies, cut = (
            switch.full.table.classify,
            switch.tallies,
            None if switch.slices is None else switch.slices.cut_frame,
        )
        unpack, head, outbox = _PACKET_IN.unpack_from, wire.PACKET_OUT_HEAD.pack, self.outbox
        size = len(data)
        while at + 42 <= size:
            start, length, buffer, frame_length, cookie, match_length, oxm, in_port = unpack(data, at)
            if (
                start != _PACKET_IN_START
                or cookie != MISS_COOKIE
                or buffer != 0xFFFFFFFF
                or oxm != 0x80000004  # the ingress port
                or length != frame_length + 26 + (match_length + 7 & ~7)
                or not 14 <= frame_length < 32768
                or match_length < 12
                or at + length > size
            ):
                break
            at += length
            frame = data[at - frame_length : at]
            entry = classify(in_port, frame)
            missed.append(cut(entry, in_port, frame) if cut else entry)
            tally = tallies[entry]
            tally.packets += 1
            tally.octets += frame_length
            if encoded := tally.actions:
                if tally.fragment_actions is not None and is_later_ipv4_fragment(frame):
                    encoded = tally.fragment_actions
                length = len(encoded)
                outbox += (
                    head(4, 13, 24 + length + frame_length, PACKET_OUT_XID, buffer, in_port, length),
                    encoded,
                    frame,
                )
        return at

    def _on_message(
        self, now: float, version: int, kind: int, xid: int, message: bytes, missed: list[int]
    ) -> None:
        if self.switch is None and kind in (wire.HELLO, wire.ERROR):
            self._passed.append(message)  # of any version: the framework negotiates
        elif version != wire.VERSION:
            raise wire.MalformedMessage(f"a message has version {version}")
        elif len(message) < wire.LEAST_LENGTH.get(kind, wire.MAX_LENGTH + 1):
            raise wire.MalformedMessage(f"a message of type {kind} is unknown or cut short")
        elif self.switch is None:
            if kind == wire.FEATURES_REPLY:
                self.switch = self._controller.attach(self, wire.read_dpid(message), now)
            if kind != wire.PACKET_IN:
                self._passed.append(message)
        elif kind == wire.PACKET_IN and _is_our_packet_in(message):
            self._on_packet_in(self.switch, message, missed)
        elif (kind in _REPLIES and xid >= PACKET_OUT_XID) or (
            kind == wire.FLOW_REMOVED and wire.read_flow_removed(message)[0] & COOKIE_MASK == COOKIE
        ):
            self.switch.on_message(now, kind, xid, message)
        else:
            self._passed.append(message)

    def _on_packet_in(self, switch: Switch, message: bytes, missed: list[int]) -> None:
        in_port = wire.find_in_port(message)
        _, _, buffer, frame_length, _, match_length, _, _ = _PACKET_IN.unpack_from(message)
        frame = message[26 + (match_length + 7 & ~7) :]
        buffered = buffer != wire.NO_BUFFER
        if len(frame) < 14 or (len(frame) < frame_length and not buffered):
            raise wire.MalformedMessage("a packet-in's frame is cut short")
        # Of a buffered frame only the start arrives, and the parser checks IP's length against the whole.
        padded = frame.ljust(frame_length, b"\0")
        header = parse_frame(in_port, padded)
        table, pinned, _ = switch.full
        entry = pinned.lookup(header)
        if entry != UNMATCHED:
            tally, entry = (
                Tally(*wire.encode_packet_out_actions(pinned.outcome(entry).actions or ())),
                UNMATCHED,
            )
        else:
            entry = table.lookup(header)
            tally = switch.tallies[entry]
            entry = entry if switch.slices is None else switch.slices.cut(entry, header)
        encoded = tally.actions
        if tally.fragment_actions is not None and is_later_ipv4_fragment(padded):
            encoded = tally.fragment_actions
        body = encoded if buffered else encoded + frame
        length = wire.PACKET_OUT_HEAD.size + len(body)
        if length > wire.MAX_LENGTH:
            raise wire.MalformedMessage("a frame is too long for a packet-out")
        missed.append(entry)
        tally.packets += 1
        tally.octets += len(padded)
        if encoded or buffered:  # a packet-out without actions frees the buffer
            head = wire.VERSION, wire.PACKET_OUT, length, PACKET_OUT_XID, buffer, in_port, len(encoded)
            self.outbox += wire.PACKET_OUT_HEAD.pack(*head), body

    def _malformed(self, cause: str) -> None:
        if self.switch is not None:
            self.switch.counters.errors += 1
        if not self._complained:
            self._complained = True
            log.warning("%s: %s; any further malformed messages are only counted", self._peer, cause)


def _is_our_packet_in(message: bytes) -> bool:
    reason, table_id, cookie = struct.unpack_from("!14xBBQ", message)
    # Some switches give no cookie for the table-miss entry.
    return bool(
        cookie == MISS_COOKIE or (reason == _NO_MATCH and table_id == TABLE_ID and cookie in (0, _NO_COOKIE))
    )
