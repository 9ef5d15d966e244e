"""Answers packet-ins with the full table's actions, and counts them for their rules."""

from __future__ import annotations

import struct

from rulecache.openflow import wire
from rulecache.openflow.flows import COOKIE, HIT_BIT, sends_misses
from rulecache.openflow.outbox import PACKET_OUT_XID, Outbox
from rulecache.openflow.switch import Switch
from rulecache.openflow.tallies import Tally
from rulecache.table.base import UNMATCHED
from rulecache.table.frames import is_later_ipv4_fragment, parse_frame

# A packet-in up to its first match field: version and type, length, buffer, the frame's length, cookie,
# the match's length, and that field's header and value.
_PACKET_IN = struct.Struct("!HH4xIH2xQ2xHII")
_START_AND_COOKIE = struct.Struct("!HH12xQ")
_LENGTH_AND_BUFFER = struct.Struct("!2xH4xI")
_CONTROLLER_PORT = 0xFFFFFFFD
_PACKET_IN_START = wire.VERSION << 8 | wire.PACKET_IN
_MISSES_END = COOKIE + HIT_BIT  # for `sends_misses`, written out
_NO_MATCH, _NO_COOKIE = 0, 2**64 - 1


def is_miss(packet_in: bytes, table_id: int) -> bool:
    """Whether it is ours, and not another application's."""
    reason, table, cookie = struct.unpack_from("!14xBBQ", packet_in)
    # Some switches give no cookie for the table-miss entry.
    return bool(
        sends_misses(cookie) or (reason == _NO_MATCH and table == table_id and cookie in (0, _NO_COOKIE))
    )


def skip_misses(data: bytes, at: int, most: int) -> tuple[int, int]:
    """Where the run of misses at `at` ends, and how many they are."""
    unpack, size = _START_AND_COOKIE.unpack_from, len(data)
    for count in range(most):
        if at + 42 > size:
            return at, count
        start, length, cookie = unpack(data, at)
        if start != _PACKET_IN_START or not COOKIE <= cookie < _MISSES_END or not 42 <= length <= size - at:
            return at, count
        at += length
    return at, most


def free_buffers(outbox: Outbox, packet_ins: bytes) -> None:
    """Drop these misses in the switch too, or their buffers stay taken until they expire."""
    at, size = 0, wire.PACKET_OUT_HEAD.size
    while at < len(packet_ins):
        length, buffer = _LENGTH_AND_BUFFER.unpack_from(packet_ins, at)
        at += length
        if buffer != wire.NO_BUFFER:
            head = wire.VERSION, wire.PACKET_OUT, size, PACKET_OUT_XID, buffer, _CONTROLLER_PORT, 0
            outbox.append(wire.PACKET_OUT_HEAD.pack(*head))


def forward_plain(switch: Switch, outbox: Outbox, data: bytes, at: int, missed: list[int], most: int) -> int:
    """The miss path. Answers the run of usual packet-ins at `at`, and returns where it ends.

    `forward` does the same for any packet-in, at twice the cost.
    """
    (table, pinned, _), tallies, slices = switch.served.full, switch.served.tallies, switch.cache.slices
    if len(pinned):
        return at
    classify, cut = table.classify, None if slices is None else slices.cut_frame
    unpack, head, size = _PACKET_IN.unpack_from, wire.PACKET_OUT_HEAD.pack, len(data)
    for _ in range(most):
        if at + 42 > size:
            break
        start, length, buffer, frame_length, cookie, match_length, oxm, in_port = unpack(data, at)
        if (
            start != _PACKET_IN_START
            or not COOKIE <= cookie < _MISSES_END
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
        if actions := tally.actions:
            if tally.fragment_actions is not None and is_later_ipv4_fragment(frame):
                actions = tally.fragment_actions
            length = len(actions)
            outbox += (
                head(4, 13, 24 + length + frame_length, PACKET_OUT_XID, buffer, in_port, length),
                actions,
                frame,
            )
    return at


def forward(switch: Switch, outbox: Outbox, packet_in: bytes) -> int:
    """Returns the entry that the policy should hear of, or UNMATCHED."""
    in_port = wire.find_in_port(packet_in)
    _, _, buffer, frame_length, _, match_length, _, _ = _PACKET_IN.unpack_from(packet_in)
    frame = packet_in[26 + (match_length + 7 & ~7) :]
    buffered = buffer != wire.NO_BUFFER
    switch.has_buffers |= buffered
    if len(frame) < 14 or (len(frame) < frame_length and not buffered):
        raise wire.MalformedMessage("a packet-in's frame is cut short")
    # Of a buffered frame only the start arrives, and the parser checks IP's length against the whole.
    padded = frame.ljust(frame_length, b"\0")
    entry, tally = _decide(switch, parse_frame(in_port, padded))
    actions = tally.actions
    if tally.fragment_actions is not None and is_later_ipv4_fragment(padded):
        actions = tally.fragment_actions
    body = actions if buffered else actions + frame
    length = wire.PACKET_OUT_HEAD.size + len(body)
    if length > wire.MAX_LENGTH:
        raise wire.MalformedMessage("a frame is too long for a packet-out")
    tally.packets += 1
    tally.octets += len(padded)
    if actions or buffered:  # a packet-out without actions frees the buffer
        head = wire.VERSION, wire.PACKET_OUT, length, PACKET_OUT_XID, buffer, in_port, len(actions)
        outbox += wire.PACKET_OUT_HEAD.pack(*head), body
    return entry


def _decide(switch: Switch, header: bytes) -> tuple[int, Tally]:
    (table, pinned, _), slices = switch.served.full, switch.cache.slices
    entry = pinned.lookup(header)
    if entry != UNMATCHED:
        return UNMATCHED, Tally(pinned.outcome(entry).actions or ())
    entry = table.lookup(header)
    return entry if slices is None else slices.cut(entry, header), switch.served.tallies[entry]
