"""The few OpenFlow 1.3 messages that rulecache sends and reads itself.

The frameworks have a codec for all of them, but theirs spends about 100 µs on a flow-mod or on one flow's
counters, and a busy cache needs thousands of both a second on the thread that answers misses.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from rulecache.table.actions import Action, Actions
from rulecache.table.fields import FIELDS
from rulecache.table.match import Match

VERSION = 4
HELLO, ERROR, FEATURES_REPLY, SET_CONFIG, PACKET_IN, FLOW_REMOVED = 0, 1, 6, 9, 10, 11
PACKET_OUT, FLOW_MOD, MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY = (
    13,
    14,
    18,
    19,
    20,
    21,
)
# The least length of each message that a switch may send.
LEAST_LENGTH = {0: 8, 1: 12, 2: 8, 3: 8, 4: 16, 6: 32, 8: 12, 10: 34, 11: 56, 12: 80, 19: 16, 21: 8}
LEAST_LENGTH.update({23: 16, 25: 24, 27: 32})
FLOW_STATS, TABLE_FEATURES = 1, 12
NO_BUFFER = ANY = 0xFFFFFFFF
MAX_LENGTH = 0xFFFF

EXPERIMENTER = 4
_METER_MOD = 29
_WRITE_ACTIONS, _APPLY_ACTIONS = 3, 4
_INSTRUCTION_ORDER = (6, _APPLY_ACTIONS, 5, _WRITE_ACTIONS, 2, 1)  # that in which a switch carries them out
_COMMANDS = {"add": 0, "modify": 2, "delete": 4}  # the last two strict
# Bundles came with OpenFlow 1.4. For 1.3 they are extension 230 of the Open Networking Foundation.
ONF = 0x4F4E4600
_BUNDLE_CONTROL, _BUNDLE_ADD = 2300, 2301
_BUNDLE_OPEN, _BUNDLE_COMMIT, _BUNDLE_DISCARD, _ATOMIC_ORDERED = 0, 4, 6, 3
_FIELDS_BY_OXM = {0x8000 << 7 | field.oxm: field for field in FIELDS.values()}
_SEND_FLOW_REMOVED, _RESET_COUNTS = 1, 4
_CONTROLLER, WHOLE_PACKET = 0xFFFFFFFD, 0xFFFF
_BASIC_CLASS = 0x8000 << 16
OXM_IN_PORT = _BASIC_CLASS | 4

HEADER = struct.Struct("!BBHI")
PACKET_OUT_HEAD = struct.Struct("!BBHIIIH6x")
_FLOW_MOD = struct.Struct("!BBHIQQBBHHHIIIH2x")
_FLOW_STATS = struct.Struct("!HBx8xH10xQQQ")
_FLOW_REMOVED = struct.Struct("!8xQ16xQQ")

_ERROR_TYPES = {0: "hello failed", 1: "bad request", 2: "bad action", 3: "bad instruction", 4: "bad match"}
_ERROR_NAMES = {
    (2, 4): "no such output port",
    (2, 8): "no such queue",
    (2, 9): "no such group",
    (2, 10): "the actions do not suit the match",
    (4, 6): "a field is not supported",
    (4, 8): "a mask is not supported",
    (5, 1): "table full",
    (5, 2): "no such table",
    (5, 4): "not permitted",
}


class MalformedMessage(Exception):
    """The switch sent something that is not OpenFlow 1.3."""


class SwitchError(NamedTuple):
    type: int
    code: int

    def __str__(self) -> str:
        name = _ERROR_NAMES.get(self) or _ERROR_TYPES.get(self.type, "error")
        return f"{name} (OpenFlow error {self.type}/{self.code})"


TABLE_FULL = SwitchError(5, 1)


class FlowStats(NamedTuple):
    cookie: int
    priority: int
    packets: int
    octets: int
    body: bytes  # the match and the instructions
    table: int = 0

    @property
    def match(self) -> bytes:
        return self.body[: _match_end(self.body)]

    @property
    def instructions(self) -> bytes:
        return self.body[_match_end(self.body) :]


def _match_end(body: bytes) -> int:
    return max(8, (body[2] << 8 | body[3]) + 7 & ~7)


def decode_match(encoded: bytes) -> tuple[Match, bool]:
    """The match, and whether it is whole. A field that rulecache does not know is left out."""
    match, whole = Match(), True
    at, end = 4, min(int.from_bytes(encoded[2:4], "big"), len(encoded))
    while at + 4 <= end:
        oxm = int.from_bytes(encoded[at : at + 4], "big")
        payload, at = encoded[at + 4 : at + 4 + (oxm & 0xFF)], at + 4 + (oxm & 0xFF)
        field = _FIELDS_BY_OXM.get(oxm >> 9)
        size = len(payload) >> (oxm >> 8 & 1)
        if field is None or size != (field.width + 7) // 8 or not match.allows(field):
            whole = False
            continue
        mask = int.from_bytes(payload[size:] or b"\xff" * size, "big") & field.ones
        match = match.with_field(field.name, int.from_bytes(payload[:size], "big"), mask)
    return match, whole


def encode_match(match: Match) -> bytes:
    value = match.value
    head, plan, padding = _match_plan(match.mask, value & _PREREQUISITES)
    parts = [head]
    for oxm, shift, ones, size, mask in plan:
        parts += oxm, (value >> shift & ones).to_bytes(size, "big"), mask
    parts.append(padding)
    return b"".join(parts)


_PREREQUISITES = FIELDS["eth_type"].bits | FIELDS["ip_proto"].bits


@lru_cache(maxsize=16384)
def _match_plan(
    mask: int, prerequisites: int
) -> tuple[bytes, list[tuple[bytes, int, int, int, bytes]], bytes]:
    """All of a match's encoding but the values, which matches of one shape share."""
    plan = []
    length = 4
    for field, _, field_mask in Match(prerequisites, mask).fields():
        size = (field.width + 7) // 8
        tail = b"" if field_mask == field.ones else field_mask.to_bytes(size, "big")
        oxm = _BASIC_CLASS | field.oxm << 9 | bool(tail) << 8 | size + len(tail)
        plan.append((oxm.to_bytes(4, "big"), field.shift, field.ones, size, tail))
        length += 4 + size + len(tail)
    return struct.pack("!HH", 1, length), plan, bytes(-length % 8)


@lru_cache(maxsize=65536)
def encode_actions(actions: Actions) -> bytes:
    parts = []
    for kind, value, name in actions:
        if kind == "set_field":
            field = FIELDS[name]
            size = (field.width + 7) // 8
            code, body = (
                25,
                struct.pack("!I", _BASIC_CLASS | field.oxm << 9 | size) + value.to_bytes(size, "big"),
            )
        elif kind == "output":
            code, body = 0, struct.pack("!IH", value, WHOLE_PACKET if value == _CONTROLLER else 0)
        elif kind == "push_vlan":
            code, body = 17, struct.pack("!H", value)
        elif kind in ("set_queue", "group"):
            code, body = 21 if kind == "set_queue" else 22, struct.pack("!I", value)
        else:
            code, body = 18 if kind == "pop_vlan" else 24, b""
        body += bytes(-(4 + len(body)) % 8)
        parts.append(struct.pack("!HH", code, 4 + len(body)) + body)
    return b"".join(parts)


@lru_cache(maxsize=4096)
def instructions(actions: Actions) -> bytes:
    """Those of an entry with these actions. None at all means drop."""
    return _apply_actions(encode_actions(actions))


def _apply_actions(encoded: bytes) -> bytes:
    return struct.pack("!HH4x", 4, 8 + len(encoded)) + encoded if encoded else b""


TO_CONTROLLER = _apply_actions(struct.pack("!HHIH6x", 0, 16, _CONTROLLER, WHOLE_PACKET))
MATCH_ALL = encode_match(Match())


def plain_instructions(instructions: bytes) -> bytes:
    """As rulecache would have encoded them, where a switch may say the same in another way."""
    parts = split_instructions(instructions)
    if sum(map(len, parts.values())) != len(instructions):
        return instructions
    for kind in parts.keys() & (_WRITE_ACTIONS, _APPLY_ACTIONS):
        parts[kind] = parts[kind][:8] + _plain_actions(parts[kind][8:]) if parts[kind][8:] else b""
    return b"".join(parts.pop(kind, b"") for kind in _INSTRUCTION_ORDER) + b"".join(parts.values())


def are_alike(ours: bytes, found: bytes) -> bool:
    """Of instructions."""
    return ours == found or ours == plain_instructions(found)


def split_instructions(instructions: bytes) -> dict[int, bytes]:
    """By type. An entry has at most one of each."""
    parts, at = {}, 0
    while at + 8 <= len(instructions):
        kind, length = struct.unpack_from("!HH", instructions, at)
        parts[kind], at = instructions[at : at + max(8, length)], at + max(8, length)
    return parts


def _plain_actions(encoded: bytes) -> bytes:
    actions, at = bytearray(encoded), 0
    while at + 8 <= len(actions):
        kind, length, port = struct.unpack_from("!HHI", actions, at)
        if kind == 0 and length == 16 and port != _CONTROLLER:
            actions[at + 8 : at + 16] = bytes(8)  # the length to send means nothing for other ports
        at += max(length, 8)
    return bytes(actions)


def read_actions(encoded: bytes) -> Actions | None:
    """Of plain instructions. None if they are none that a rule can have."""
    actions, at = [], 8
    while at + 8 <= len(encoded):
        code, length, word = struct.unpack_from("!HHI", encoded, at)
        if code == 25 and (field := _FIELDS_BY_OXM.get(word >> 9)) and word & 0xFF == (field.width + 7) // 8:
            value = int.from_bytes(encoded[at + 8 : at + 8 + (word & 0xFF)], "big")
            actions.append(Action("set_field", value, field.name))
        elif code == 0:
            actions.append(Action("output", word))
        elif code == 17:
            actions.append(Action("push_vlan", word >> 16))
        elif code in (21, 22):
            actions.append(Action("set_queue" if code == 21 else "group", word))
        elif code in (18, 24):
            actions.append(Action("pop_vlan" if code == 18 else "dec_ttl"))
        at += max(length, 8)
    # Whatever was passed over or misread shows here.
    understood = instructions(tuple(actions)) == encoded
    return tuple(actions) if understood else None


def use_meter(meter: int) -> bytes:
    return struct.pack("!HHI", 6, 8, meter)


def set_meter(quiet_xid: int, xid: int, meter: int, packets_per_second: int) -> list[bytes]:
    """Adds it, which fails if an earlier run did, and then sets its rate."""
    body = struct.pack("!HIHHII4x", 2, meter, 1, 16, packets_per_second, 0)
    return [message(_METER_MOD, quiet_xid, b"\0\0" + body), message(_METER_MOD, xid, b"\0\1" + body)]


def flow_mod(
    command: str,
    xid: int,
    table: int,
    cookie: int,
    priority: int,
    match: bytes,
    instructions: bytes,
    timeout: int = 0,
) -> bytes:
    """A modify or a delete touches only the flow with this cookie."""
    length = _FLOW_MOD.size + len(match) + len(instructions)
    cookie_mask, flags = (0, _SEND_FLOW_REMOVED | _RESET_COUNTS) if command == "add" else (2**64 - 1, 0)
    head = _FLOW_MOD.pack(
        VERSION, FLOW_MOD, length, xid, cookie, cookie_mask, table, _COMMANDS[command], 0, timeout, priority,
        NO_BUFFER, ANY, ANY, flags,
    )  # fmt: skip
    return head + match + instructions


def answer(xid: int, packet_in: bytes, actions: Actions) -> bytes:
    """Sends the packet of a packet-in on."""
    buffer, match_length = struct.unpack_from("!8xI14xH", packet_in)
    encoded = encode_actions(actions)
    frame = packet_in[26 + (match_length + 7 & ~7) :] if buffer == NO_BUFFER else b""
    body = struct.pack("!IIH6x", buffer, find_in_port(packet_in), len(encoded)) + encoded + frame
    if HEADER.size + len(body) > MAX_LENGTH:
        raise MalformedMessage("a frame is too long for a packet-out")
    return message(PACKET_OUT, xid, body)


def fill_bundle(bundle: int, messages: list[bytes]) -> list[bytes]:
    """Opens a bundle, with its id as the transaction id, and adds the messages.

    A switch leaves out one that it refuses now, and would commit the rest. So await a barrier first.
    """
    head = struct.pack("!IIIHH", ONF, _BUNDLE_ADD, bundle, 0, _ATOMIC_ORDERED)
    added = [message(EXPERIMENTER, HEADER.unpack_from(each)[3], head + each) for each in messages]
    return [_bundle_control(bundle, bundle, _BUNDLE_OPEN), *added]


def commit_bundle(xid: int, bundle: int) -> bytes:
    """The switch carries out all that the bundle holds, in order, or nothing."""
    return _bundle_control(xid, bundle, _BUNDLE_COMMIT)


def discard_bundle(xid: int, bundle: int) -> bytes:
    return _bundle_control(xid, bundle, _BUNDLE_DISCARD)


def bundle_probe(xid: int) -> list[bytes]:
    """A switch with bundles answers these, and any other refuses them."""
    return [*fill_bundle(xid, []), discard_bundle(xid, xid)]


def _bundle_control(xid: int, bundle_id: int, kind: int) -> bytes:
    return message(
        EXPERIMENTER, xid, struct.pack("!IIIHH", ONF, _BUNDLE_CONTROL, bundle_id, kind, _ATOMIC_ORDERED)
    )


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def set_config(xid: int, flags: int) -> bytes:
    """Packet-ins are to carry whole frames. The flags hold the fragment mode, which cannot be left out."""
    return message(SET_CONFIG, xid, struct.pack("!HH", flags, WHOLE_PACKET))


def flow_stats_request(xid: int, table: int, cookie: int = 0, cookie_mask: int = 0) -> bytes:
    body = struct.pack("!HH4xB3xII4xQQ", FLOW_STATS, 0, table, ANY, ANY, cookie, cookie_mask)
    return message(MULTIPART_REQUEST, xid, body + MATCH_ALL)


def table_features_request(xid: int) -> bytes:
    return message(MULTIPART_REQUEST, xid, struct.pack("!HH4x", TABLE_FEATURES, 0))


def read_dpid(features_reply: bytes) -> int:
    return int.from_bytes(features_reply[8:16], "big")


def is_auxiliary(features_reply: bytes) -> bool:
    return features_reply[21] != 0


def read_error(error: bytes) -> SwitchError:
    return SwitchError(*struct.unpack_from("!HH", error, 8))


def read_flow_removed(removed: bytes) -> tuple[int, int, int]:
    """The cookie, and the final packet and byte counts."""
    return _FLOW_REMOVED.unpack_from(removed)


def has_more_parts(reply: bytes) -> bool:
    return bool(reply[11] & 1)


def read_flow_stats(reply: bytes) -> Iterator[FlowStats]:
    for start, end in _records(reply, FLOW_STATS, _FLOW_STATS.size + 8):
        _, table, priority, cookie, packets, octets = _FLOW_STATS.unpack_from(reply, start)
        yield FlowStats(cookie, priority, packets, octets, reply[start + _FLOW_STATS.size : end], table)


def read_table_sizes(reply: bytes) -> dict[int, int]:
    """The most entries that each table in a table-features reply holds."""
    records = _records(reply, TABLE_FEATURES, 64)
    return {reply[start + 2]: int.from_bytes(reply[start + 60 : start + 64], "big") for start, _ in records}


def find_in_port(packet_in: bytes) -> int:
    """The ingress port, wherever it stands among a packet-in's match fields."""
    at, end = 28, min(24 + int.from_bytes(packet_in[26:28], "big"), len(packet_in))
    while at + 8 <= end:
        oxm, value = struct.unpack_from("!II", packet_in, at)
        if oxm == OXM_IN_PORT:
            return int(value)
        at += 4 + (oxm & 0xFF)
    raise MalformedMessage("a packet-in names no ingress port")


def _records(reply: bytes, kind: int, least: int) -> Iterator[tuple[int, int]]:
    if reply[8] << 8 | reply[9] != kind:
        raise MalformedMessage("a multipart reply is not of the kind asked for")
    start = 16
    while start < len(reply):
        end = start + int.from_bytes(reply[start : start + 2], "big")
        if not start + least <= end <= len(reply):
            raise MalformedMessage("a record of a multipart reply has an impossible length")
        yield start, end
        start = end
