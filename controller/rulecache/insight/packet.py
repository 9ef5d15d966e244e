"""A packet as a user types it: a destination address, or a header in flow syntax."""

from __future__ import annotations

import re

from rulecache.errors import InputError
from rulecache.formats import values
from rulecache.formats.flow_syntax import parse_flow
from rulecache.table.fields import IPV4, IPV6
from rulecache.table.match import Match

_LONGEST = 1000
_ADDRESS = re.compile(r"(\d[\d.]*|[\da-f]*:[\da-f:.]*)(/.*)?", re.IGNORECASE)
_HINT = "give an address such as 198.18.1.7, or a header such as tcp,nw_dst=198.18.1.7,tp_dst=22"


def parse_packet(text: str) -> Match:
    """The fields that were given. The packet has zero in the others."""
    text = text.strip()
    if not text or len(text) > _LONGEST:
        raise InputError(f"the packet is {'too long' if text else 'missing'}; {_HINT}")
    if "/" in text:
        raise InputError(f"a packet has no masks or prefixes; {_HINT}")
    if _ADDRESS.fullmatch(text):
        width = values.family_width(text)
        eth_type, field = (IPV4, "ipv4_dst") if width == 32 else (IPV6, "ipv6_dst")
        return Match().with_field("eth_type", eth_type).with_field(field, values.parse_address(text, width))
    if re.search(r"\b(actions?|priority)\s*=", text, re.IGNORECASE):
        raise InputError(f"a packet has no priority or actions; {_HINT}")
    if re.search(r"=\s*\d+-\d+\s*(,|\s|$)", text):
        raise InputError(f"a packet has no ranges; {_HINT}")
    return parse_flow(f"{text},actions=drop").matches[0]
