"""The match of an ovs-ofctl flow.

Fields may come in any order. Where Open vSwitch would drop a field that lacks its prerequisite, or let a
second value overwrite the first, this is an error: either would match other packets than the user wrote.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from rulecache.errors import InputError
from rulecache.formats.flows.fields import (
    IP_FIELDS,
    NAMES,
    PORT_FIELDS,
    SHORTHANDS,
    parse_value,
    prerequisite,
)
from rulecache.formats.text import values
from rulecache.formats.text.report import quote
from rulecache.table.fields import FIELDS, VLAN_PRESENT, Field
from rulecache.table.match import Match, range_masks

_VLAN_NAMES = ("dl_vlan", "dl_vlan_pcp", "vlan_tci")
MATCH_NAMES = frozenset((*NAMES, *SHORTHANDS, *_VLAN_NAMES))

_VID, _PCP = FIELDS["vlan_vid"], FIELDS["vlan_pcp"]
_NO_VLAN = 0xFFFF
# The Ethernet type decides what nw_proto means, and the protocol what tp_dst means.
_STAGE = {**dict.fromkeys((*SHORTHANDS, "dl_type", "eth_type"), 0), "nw_proto": 1, "ip_proto": 1}

Warn = Callable[[str, str], None]


def parse_match(terms: Sequence[tuple[str, str]], warn: Warn) -> tuple[Match, ...]:
    """The entries for (name, value) terms, each named in MATCH_NAMES: one, unless there are port ranges."""
    match = Match()
    ranges: dict[Field, list[tuple[int, int]]] = {}
    for name, text in sorted(terms, key=lambda term: _STAGE.get(term[0], 2)):
        if name in SHORTHANDS:
            match = _add_shorthand(match, name, text)
        elif not text:
            raise InputError(f"{name} needs a value")
        elif text == "*":
            continue
        elif name in _VLAN_NAMES:
            match = _add_vlan(match, name, text)
        else:
            field = _choose_field(match, name)
            if field.name in PORT_FIELDS and "-" in text:
                if field in ranges:
                    raise InputError(f"{name} is given twice")
                ranges[field] = _parse_range(name, text)
                continue
            value, mask = parse_value(name, field, text)
            if value & ~mask and field.name in IP_FIELDS:
                meant = values.masked_address_text(value & mask, mask, field.width)
                warn("host bits set", f"{text} is read as {meant}")
            elif value & ~mask:
                warn("bits outside the mask", f"those of {name}={text} are cleared")
            match = _add(match, name, field, value, mask)
    matches = [_check_vlan(match, warn)]
    for field, pieces in ranges.items():
        if field.read(match.mask):
            raise InputError(f"{field.name} is given twice")
        matches = [match.with_field(field.name, *piece) for match in matches for piece in pieces]
    return tuple(matches)


def _add(match: Match, name: str, field: Field, value: int, mask: int) -> Match:
    value, mask = (value & mask) << field.shift, mask << field.shift
    if match.mask & field.bits and (match.value & field.bits, match.mask & field.bits) != (value, mask):
        raise InputError(f"{name} contradicts another {field.name} in this flow")
    return Match(match.value | value, match.mask | mask)


def _add_shorthand(match: Match, name: str, text: str) -> Match:
    if text:
        raise InputError(f"{name} takes no value")
    eth_type, protocol = SHORTHANDS[name]
    match = _add(match, name, FIELDS["eth_type"], eth_type, 0xFFFF)
    return match if protocol is None else _add(match, name, FIELDS["ip_proto"], protocol, 0xFF)


def _choose_field(match: Match, name: str) -> Field:
    for meaning in NAMES[name]:
        if match.allows(FIELDS[meaning]):
            return FIELDS[meaning]
    usual = tuple(meaning for meaning in NAMES[name] if meaning in PORT_FIELDS) or NAMES[name]
    raise InputError(f"{name} needs {prerequisite(usual)} in the match")


def _parse_range(name: str, text: str) -> list[tuple[int, int]]:
    low_text, _, high_text = text.partition("-")
    if not (low_text and high_text):
        raise InputError(f"{name} must be a port or a range LOW-HIGH, not {quote(text)}")
    low, high = values.parse_number(low_text, name, 0xFFFF), values.parse_number(high_text, name, 0xFFFF)
    if low > high:
        raise InputError(f"the range {name}={text} is empty")
    return range_masks(low, high)


def _add_vlan(match: Match, name: str, text: str) -> Match:
    if name == "dl_vlan":
        vid = values.parse_number(text, name, _NO_VLAN)
        if VLAN_PRESENT <= vid < _NO_VLAN:
            raise InputError(f"dl_vlan {text} is out of range (at most 4095, or 0xffff for no tag)")
        return _add(match, name, _VID, 0 if vid == _NO_VLAN else vid | VLAN_PRESENT, _VID.ones)
    if name == "dl_vlan_pcp":
        return _add(match, name, _PCP, values.parse_number(text, name, _PCP.ones), _PCP.ones)
    value_text, slash, mask_text = text.partition("/")
    mask = values.parse_number(mask_text, "the mask of vlan_tci", 0xFFFF) if slash else 0xFFFF
    value = values.parse_number(value_text, name, 0xFFFF) & mask
    if mask & _VID.ones:
        match = _add(match, name, _VID, value & _VID.ones, mask & _VID.ones)
    pcp, pcp_mask = value >> _VID.width, mask >> _VID.width
    if not pcp_mask or (mask & VLAN_PRESENT and not value):
        return match
    if pcp_mask != _PCP.ones or not value & VLAN_PRESENT:
        raise InputError("OpenFlow 1.3 matches the priority in vlan_tci only whole, and with bit 0x1000 set")
    return _add(match, name, _PCP, pcp, pcp_mask)


def _check_vlan(match: Match, warn: Warn) -> Match:
    """A priority implies a tag."""
    vid, mask = _VID.read(match.value), _VID.read(match.mask)
    untagged = mask & ~vid & VLAN_PRESENT
    if untagged and vid:
        warn("matches no frame", f"VLAN {vid} lacks the bit 0x1000 that marks a tag; write dl_vlan={vid}")
    if not _PCP.read(match.mask):
        return match
    if untagged:
        raise InputError("an untagged frame has no VLAN priority")
    return match.with_field("vlan_vid", vid | VLAN_PRESENT, mask | VLAN_PRESENT)
