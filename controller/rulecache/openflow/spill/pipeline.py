"""The entries of a software switch, in three tables.

GATE   admits tagged frames, and copies them to the controller as far as a meter allows. It is empty
       while the table is being loaded, so no frame ever meets half a table.
RULES  the full table. The tag stands in for the ingress port, and the egress port goes into the metadata.
EXIT   drops a frame whose egress port is its ingress port. It retags the others and sends them back.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache

from rulecache.openflow import wire
from rulecache.openflow.spill.ways import tag
from rulecache.openflow.wire.cookies import COOKIE
from rulecache.openflow.wire.outbox import PACKET_OUT_XID, QUIET_XID
from rulecache.settings.options import Settings
from rulecache.table import prefix
from rulecache.table.actions import NAMED_PORTS, Action, Actions, Outcome
from rulecache.table.fields import FIELDS, VLAN_PRESENT
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable

GATE, RULES, EXIT = 0, 1, 2
XID = PACKET_OUT_XID  # of every change: whichever is refused, the table is not whole

_ALL_TABLES, _ADD, _DELETE = 0xFF, 0, 3
_CONTROLLER_METER = 0xFFFFFFFE
_IN_PORT = NAMED_PORTS["in_port"]
_VLAN_BITS = FIELDS["vlan_vid"].bits | FIELDS["vlan_pcp"].bits
_OXM_METADATA, _OXM_VLAN = 0x80000408, 0x80000C02


def clear(table: int = _ALL_TABLES) -> bytes:
    body = struct.pack("!16xBB6xIII4x", table, _DELETE, wire.NO_BUFFER, wire.ANY, wire.ANY)
    return wire.message(wire.FLOW_MOD, XID, body + wire.MATCH_ALL)


def open_gate() -> bytes:
    tagged = wire.encode_match(Match().with_field("vlan_vid", VLAN_PRESENT, VLAN_PRESENT))
    return _add(GATE, 1, tagged, wire.TO_CONTROLLER + _go_to(RULES))


def sampler(settings: Settings) -> list[bytes]:
    return wire.set_meter(QUIET_XID, XID, _CONTROLLER_METER, settings.spill_samples)


def whole_table(full: FullTable, settings: Settings) -> Iterator[bytes]:
    """Fills an empty switch, all but the gate. Routes may be edited meanwhile; wildcard rules may not."""
    back = Action("output", _IN_PORT)
    yield _add(EXIT, 1, _leaving(_IN_PORT), wire.instructions((back,)))
    for port in settings.spill_from:
        yield _add(EXIT, 2, _leaving(port, came_from=port), b"")
        yield _add(EXIT, 1, _leaving(port), wire.instructions((tag(port), back)))
    yield _add(RULES, 0, wire.MATCH_ALL, _translated(full.default))
    table = full.table
    if isinstance(table, RouteTable):
        yield from (route(entry, table.outcome(entry)) for entry in list(table.entries()) if entry in table)
        return
    for entry, depth in table.depths():
        if (match := _as_spilled(table.match(entry), settings.spill_from)) is not None:
            yield _rule(0xFFFF - depth, match, table.outcome(entry))


def route(entry: int, outcome: Outcome | None) -> bytes:
    """Sets the route, or deletes it."""
    match, priority = prefix.to_match(entry), 1 + prefix.unpack(entry)[1]  # above the default
    if outcome is None:
        return wire.flow_mod("delete", XID, RULES, COOKIE, priority, wire.encode_match(match), b"")
    return _rule(priority, match, outcome)


def _as_spilled(match: Match, edge_ports: tuple[int, ...]) -> Match | None:
    """None if no spilled frame can match: they all came untagged, by an edge port."""
    in_port = FIELDS["in_port"]
    port = in_port.read(match.value)
    if match.value & _VLAN_BITS or (match.mask & in_port.bits and port not in edge_ports):
        return None
    rest = ~(_VLAN_BITS | in_port.bits)
    spilled = Match(match.value & rest, match.mask & rest)
    return spilled.with_field("vlan_vid", VLAN_PRESENT | port) if port else spilled


def _rule(priority: int, match: Match, outcome: Outcome) -> bytes:
    return _add(RULES, priority, wire.encode_match(match), _translated(outcome.actions or ()))


@lru_cache(maxsize=4096)
def _translated(actions: Actions) -> bytes:
    if not actions or actions[-1].kind != "output":
        return b""
    write_metadata = struct.pack("!HH4xQQ", 2, 24, actions[-1].value, 2**64 - 1)
    return wire.instructions(actions[:-1]) + write_metadata + _go_to(EXIT)


def _leaving(port: int, came_from: int = 0) -> bytes:
    vlan = (VLAN_PRESENT | came_from).to_bytes(2, "big")
    fields = struct.pack("!IQ", _OXM_METADATA, port)
    fields += struct.pack("!I2s", _OXM_VLAN, vlan) if came_from else _any_tag()
    return struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)


def _any_tag() -> bytes:
    """Setting a tag has this prerequisite."""
    return struct.pack("!IHH", 0x80000D04, VLAN_PRESENT, VLAN_PRESENT)


def _go_to(table: int) -> bytes:
    return struct.pack("!HHB3x", 1, 8, table)


def _add(table: int, priority: int, match: bytes, then: bytes) -> bytes:
    """Without flags: a flow-removed message for each of a million entries would swamp the connection."""
    head = struct.pack("!Q8xBB4xHIII4x", COOKIE, table, _ADD, priority, wire.NO_BUFFER, wire.ANY, wire.ANY)
    return wire.message(wire.FLOW_MOD, XID, head + match + then)
