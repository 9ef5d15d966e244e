"""Tells from five bytes of a plain IPv4 frame that no entry of a small table can match it.

Pinned flows stand above the table, so every miss must be checked against them, and next to none matches.
A full lookup would cost as much as all the rest of the miss path.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from rulecache.table.base import Table
from rulecache.table.fields import FIELDS, IPV4
from rulecache.table.match import Match

_PLAIN = Match().with_field("eth_type", IPV4).with_field("vlan_vid", 0)


class Sieve(NamedTuple):
    """For each value of a byte, the entries that it allows, as bits. A match is allowed by all five."""

    protocol: list[int]
    destination_first: list[int]
    destination_last: list[int]
    source_port_last: list[int]
    destination_port_last: list[int]

    @classmethod
    def of(cls, table: Table) -> Sieve:
        matches = [match for match in map(table.match, table.entries()) if match.overlaps(_PLAIN)]
        destination = FIELDS["ipv4_dst"].shift
        return cls(
            _allowed(matches, FIELDS["ip_proto"].shift),
            _allowed(matches, destination + 24),
            _allowed(matches, destination),
            _allowed(matches, FIELDS["tcp_src"].shift, may_be_unread=True),
            _allowed(matches, FIELDS["tcp_dst"].shift, may_be_unread=True),
        )


def _allowed(matches: list[Match], shift: int, may_be_unread: bool = False) -> list[int]:
    """A switch takes the ports of a broken transport header for zero, whatever the frame has there."""
    groups: defaultdict[tuple[int, int], int] = defaultdict(int)
    for place, match in enumerate(matches):
        value, mask = match.value >> shift & 0xFF, match.mask >> shift & 0xFF
        groups[value, 0 if may_be_unread and not value else mask] |= 1 << place
    return [
        sum(bits for (value, mask), bits in groups.items() if byte & mask == value) for byte in range(256)
    ]
