"""Answers packet-ins with the full table's actions, and counts them for their rules."""

from __future__ import annotations

import struct
from functools import lru_cache

from rulecache.openflow import wire
from rulecache.openflow.parsing import Held
from rulecache.openflow.switch import CachingSwitch
from rulecache.openflow.wire.cookies import COOKIE, HIT_BIT, sends_misses
from rulecache.openflow.wire.outbox import PACKET_OUT_XID, Outbox
from rulecache.openflow.wire.packet_out import fitted, pushes
from rulecache.table.actions import Actions
from rulecache.table.base import UNMATCHED
from rulecache.table.frames import (
    USUAL,
    DependsOnSettings,
    Reading,
    parse_frame,
    possible_readings,
)
from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable
from rulecache.table.slices.routes import RouteSlices
from rulecache.table.wildcards.sieve import Sieve

# A packet-in up to its first match field: version and type, length, buffer, the frame's length, cookie,
# the match's length, and that field's header and value.
_PACKET_IN = struct.Struct("!HH4xIH2xQ2xHII")
_START_AND_COOKIE = struct.Struct("!HH12xQ")
_LENGTH_AND_BUFFER = struct.Struct("!2xH4xI")
# An untagged frame: Ethernet type with IP version and header length, total length, flags and fragment offset,
# protocol, destination, and the last byte of each port.
_PLAIN_IPV4 = struct.Struct("!12x3sxH2xHxB6x4sxBxB")
_CONTROLLER_PORT = 0xFFFFFFFD
_PACKET_IN_START = wire.VERSION << 8 | wire.PACKET_IN
_MISSES_END = COOKIE + HIT_BIT  # for `sends_misses`, written out
_NO_MATCH, _NO_COOKIE = 0, 2**64 - 1

_sieve = lru_cache(maxsize=1024)(Sieve.of)  # pinned flows are never edited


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


def forward_plain(
    switch: CachingSwitch, outbox: Outbox, data: bytes, at: int, missed: list[int], most: int
) -> int:
    """The miss path. Answers the run of usual packet-ins at `at`, and returns where it ends.

    `forward` does the same for any packet-in, at twice the cost. A plain IPv4 frame that meets a table of
    routes, and that the sieve shows not to be pinned, is not even parsed, which halves the cost again.
    """
    (table, pinned, _), tallies, slices = (
        switch.cache.live.full,
        switch.cache.live.tallies,
        switch.cache.choice.slices,
    )
    route = table.ipv4_lookup if isinstance(table, RouteTable) else None
    around = slices.around if isinstance(slices, RouteSlices) else None
    protocols, firsts, lasts, sports, dports = _sieve(pinned)
    has_pinned, lookup, plain = len(pinned) > 0, table.lookup, _PLAIN_IPV4.unpack_from
    unpack, head, size = _PACKET_IN.unpack_from, wire.PACKET_OUT_HEAD.pack, len(data)
    for _ in range(most):
        if at + 42 > size:
            break
        start, length, buffer, frame_length, cookie, match_length, oxm, in_port = unpack(data, at)
        end = at + length
        if (
            start != _PACKET_IN_START
            or not COOKIE <= cookie < _MISSES_END
            or buffer != 0xFFFFFFFF
            or oxm != 0x80000004  # the ingress port
            or length != frame_length + 26 + (match_length + 7 & ~7)
            or not 38 <= frame_length < 32768
            or match_length < 12
            or end > size
        ):
            break
        frame = data[end - frame_length : end]
        if route:
            kind, ip_length, fragment, protocol, to, sport, dport = plain(frame)
        if (
            route
            and kind == b"\x08\x00\x45"
            and not fragment & 0x3FFF
            and 20 <= ip_length <= frame_length - 14
            and not (
                (suspects := protocols[protocol])
                and suspects & dports[dport] & sports[sport] & firsts[to[0]] & lasts[to[3]]
            )
        ):
            entry = route(to, UNMATCHED)
            missed.append(around(entry, to) if around else entry)
        else:
            try:
                header = parse_frame(in_port, frame, None)
            except DependsOnSettings:
                break
            if has_pinned and pinned.lookup(header) != UNMATCHED:
                break
            entry = lookup(header)
            missed.append(entry if slices is None else slices.cut(entry, header))
        at = end
        tally = tallies[entry]
        tally.packets += 1
        tally.octets += frame_length
        if actions := tally.actions:
            if tally.unfitted:
                actions = fitted(tally.unfitted, frame, 1)
            length = len(actions)
            outbox += (
                head(4, 13, 24 + length + frame_length, PACKET_OUT_XID, buffer, in_port, length),
                actions,
                frame,
            )
    return at


def forward(
    switch: CachingSwitch, outbox: Outbox, packet_in: bytes, readings: tuple[Reading, ...] | None = None
) -> list[int]:
    """Returns the entry that the policy should hear of, or UNMATCHED; or nothing, if the miss is held."""
    in_port = wire.find_in_port(packet_in)
    _, _, buffer, frame_length, _, match_length, _, _ = _PACKET_IN.unpack_from(packet_in)
    frame = packet_in[26 + (match_length + 7 & ~7) :]
    buffered = buffer != wire.NO_BUFFER
    switch.has_buffers |= buffered
    if len(frame) < 14 or (len(frame) < frame_length and not buffered):
        raise wire.MalformedMessage("a packet-in's frame is cut short")
    # Of a buffered frame only the start arrives, and the parser checks IP's length against the whole.
    padded = frame.ljust(frame_length, b"\0")
    try:
        header, reading = parse_frame(in_port, padded, None), USUAL
    except DependsOnSettings:
        readings = readings or possible_readings(padded)
        headers = {each: parse_frame(in_port, padded, each) for each in readings}
        if _matters(switch.cache.live.full, headers):
            switch.parsing.hold(Held(packet_in, readings))
            return []
        reading = switch.parsing.likely if switch.parsing.likely in readings else readings[0]
        header = headers[reading]
    entry, wanted = _decide(switch, header, len(padded))
    actions = fitted(wanted, padded, reading.tags)
    body = actions if buffered else actions + frame
    length = wire.PACKET_OUT_HEAD.size + len(body)
    if length > wire.MAX_LENGTH:
        raise wire.MalformedMessage("a frame is too long for a packet-out")
    if actions or buffered:  # a packet-out without actions frees the buffer
        head = wire.VERSION, wire.PACKET_OUT, length, PACKET_OUT_XID, buffer, in_port, len(actions)
        outbox += wire.PACKET_OUT_HEAD.pack(*head), body
    return [entry]


def forward_held(switch: CachingSwitch, outbox: Outbox, now: float) -> list[int]:
    """Answers the misses that have waited for a setting of the switch, and asks for those that still do."""
    missed = []
    for packet_in, readings in switch.parsing.take_released():
        if not readings:
            free_buffers(outbox, packet_in)
            missed.append(UNMATCHED)
            continue
        try:
            missed += forward(switch, outbox, packet_in, readings)
        except wire.MalformedMessage:
            switch.cache.counters.errors += 1
    for packet_in, _ in switch.parsing.tick(now):
        free_buffers(outbox, packet_in)
        switch.cache.counters.misses += 1
        switch.cache.counters.shed += 1
        switch.cache.notices.once(
            "unread", "has not told in time how it reads fragments or two VLAN tags; shedding such misses"
        )
    return missed


def _matters(full: FullTable, headers: dict[Reading, bytes]) -> bool:
    """Whether these readings of one frame lead to different rules, or to different packet-outs."""
    if len({(full.pinned.lookup(header), full.table.lookup(header)) for header in headers.values()}) > 1:
        return True
    actions = full.outcome(next(iter(headers.values()))).actions or ()
    return len({reading.tags for reading in headers}) > 1 and pushes(actions) > 0


def _decide(switch: CachingSwitch, header: bytes, size: int) -> tuple[int, Actions]:
    """Also counts the packet for its rule."""
    (table, pinned, default), slices = switch.cache.live.full, switch.cache.choice.slices
    entry = pinned.lookup(header)
    if entry != UNMATCHED:
        return UNMATCHED, pinned.outcome(entry).actions or ()
    entry = table.lookup(header)
    tally = switch.cache.live.tallies[entry]
    tally.packets += 1
    tally.octets += size
    actions = default if entry == UNMATCHED else table.outcome(entry).actions or ()
    return entry if slices is None else slices.cut(entry, header), actions
