"""Matches, actions and whole tables as text that both `ovs-ofctl -O OpenFlow13` and `syntax` read."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

from rulecache.errors import InputError
from rulecache.formats.flows.fields import IP_FIELDS, MAC_FIELDS, PORT_FIELDS, SHORTHANDS
from rulecache.formats.text import values
from rulecache.table.actions import NAMED_PORTS, Action, Actions
from rulecache.table.base import Table
from rulecache.table.fields import FIELDS, VLAN_PRESENT, Field
from rulecache.table.full import FullTable
from rulecache.table.match import Match

# Above it there is room for pinned flows, and at 0 for the default.
TOP_PRIORITY = 60_000
_TOP_PINNED_PRIORITY = 0xFFFF

_PORT_NAMES = {port: name for name, port in NAMED_PORTS.items()}
_SHORTHAND_OF = {meaning: name for name, meaning in reversed(SHORTHANDS.items())}
_SET_NAMES = {
    "ipv4_src": "ip_src",
    "ipv4_dst": "ip_dst",
    "icmpv4_type": "icmp_type",
    "icmpv4_code": "icmp_code",
}
_MATCH_NAMES = {
    **_SET_NAMES,
    **{name: f"tp_{name[-3:]}" for name in PORT_FIELDS},
    "eth_src": "dl_src",
    "eth_dst": "dl_dst",
    "eth_type": "dl_type",
    "vlan_pcp": "dl_vlan_pcp",
    "ip_proto": "nw_proto",
    "ipv4_src": "nw_src",
    "ipv4_dst": "nw_dst",
}
_KIND_BITS = FIELDS["eth_type"].bits | FIELDS["ip_proto"].bits


def match_text(match: Match) -> str:
    """Empty for the match that holds every packet."""
    shorthand, fields = _shape(match.value & _KIND_BITS, match.mask)
    return ",".join(shorthand + [_term(field, field.read(match.value), mask) for field, mask in fields])


@lru_cache(maxsize=4096)
def actions_text(actions: Actions) -> str:
    return ",".join(map(_action_text, actions)) or "drop"


def flow_line(priority: int, match: Match, actions: Actions) -> str:
    return ",".join(
        filter(None, (f"priority={priority}", match_text(match), f"actions={actions_text(actions)}"))
    )


def table_lines(table: Table) -> Iterator[str]:
    """One flow an entry. Flows that overlap differ in priority, so every switch forwards them alike."""
    return _lines(table, range(TOP_PRIORITY, 0, -1))


def full_table_lines(full: FullTable) -> Iterator[str]:
    """The pinned flows, the table, and the default unless it is to drop, which a switch does by itself."""
    yield from _lines(full.pinned, range(_TOP_PINNED_PRIORITY, TOP_PRIORITY, -1))
    yield from table_lines(full.table)
    if full.default:
        yield flow_line(0, Match(), full.default)


def _lines(table: Table, priorities: range) -> Iterator[str]:
    for entry, depth in table.depths():
        actions = table.outcome(entry).actions
        if actions is None:
            raise InputError(f"the rule of line {table.line(entry)} has no actions")
        if depth >= len(priorities):
            raise InputError(f"the rules overlap so deeply that {len(priorities):,} priorities are too few")
        yield flow_line(priorities[depth], table.match(entry), actions)


@lru_cache(maxsize=4096)
def _shape(kind: int, mask: int) -> tuple[list[str], list[tuple[Field, int]]]:
    """The shorthand, if any, and the other fields with their masks. A table has few shapes."""
    fields = {field.name: (field, value, mask) for field, value, mask in Match(kind, mask).fields()}
    shorthand = []
    if "eth_type" in fields:
        eth_type = fields["eth_type"][1]
        if "ip_proto" in fields and (eth_type, fields["ip_proto"][1]) in _SHORTHAND_OF:
            shorthand = [_SHORTHAND_OF[eth_type, fields.pop("ip_proto")[1]]]
        elif (eth_type, None) in _SHORTHAND_OF:
            shorthand = [_SHORTHAND_OF[eth_type, None]]
    if shorthand:
        del fields["eth_type"]
    return shorthand, [(field, mask) for field, _, mask in fields.values()]


def _term(field: Field, value: int, mask: int) -> str:
    if field.name == "vlan_vid":
        if mask == field.ones and value & VLAN_PRESENT:
            return f"dl_vlan={value ^ VLAN_PRESENT}"
        return f"vlan_tci={value:#06x}/{mask:#06x}"
    return f"{_MATCH_NAMES.get(field.name, field.name)}={_value_text(field, value, mask)}"


def _value_text(field: Field, value: int, mask: int) -> str:
    if field.name in IP_FIELDS:
        return values.masked_address_text(value, mask, field.width)
    if field.name in MAC_FIELDS:
        parts = (value,) if mask == field.ones else (value, mask)
        return "/".join(part.to_bytes(6, "big").hex(":") for part in parts)
    if field.name == "in_port":
        return _PORT_NAMES.get(value, str(value))
    if field.name == "eth_type":
        return f"{value:#06x}"
    return str(value) if mask == field.ones else f"{value:#x}/{mask:#x}"


def _action_text(action: Action) -> str:
    if action.kind == "output":
        return _PORT_NAMES.get(action.value, f"output:{action.value}")
    if action.kind == "set_field":
        field = FIELDS[action.field]
        name = _SET_NAMES.get(field.name, field.name)
        return f"set_field:{_value_text(field, action.value, field.ones)}->{name}"
    if action.kind == "push_vlan":
        return f"push_vlan:{action.value:#06x}"
    return (
        action.kind if action.kind in ("dec_ttl", "pop_vlan", "kernel") else f"{action.kind}:{action.value}"
    )
