"""A match: a value and a mask over the header of `fields`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rulecache.table.fields import FIELDS, Field

_ETH_TYPE, _PROTOCOL = FIELDS["eth_type"], FIELDS["ip_proto"]


class Match(NamedTuple):
    """Always: `value` has no bit outside `mask`, and each matched field's prerequisites are matched."""

    value: int = 0
    mask: int = 0

    def with_field(self, name: str, value: int, mask: int | None = None) -> Match:
        """This match with one field replaced; exactly, unless a mask is given."""
        field = FIELDS[name]
        mask = field.ones if mask is None else mask
        return Match(
            self.value & ~field.bits | (value & mask) << field.shift,
            self.mask & ~field.bits | mask << field.shift,
        )

    def holds(self, header: bytes) -> bool:
        return int.from_bytes(header, "big") & self.mask == self.value

    def overlaps(self, other: Match) -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask

    def covers(self, other: Match) -> bool:
        return not self.mask & ~other.mask and other.value & self.mask == self.value

    def allows(self, field: Field) -> bool:
        """Whether this match fixes the Ethernet type and protocol that `field` needs."""
        if field.eth_types and _ETH_TYPE.read(self.value) not in field.eth_types:
            return False
        return field.protocol is None or _PROTOCOL.read(self.value) == field.protocol

    def fields(self) -> Iterator[tuple[Field, int, int]]:
        """Each matched field with its value and mask, prerequisites first."""
        for field in FIELDS.values():
            mask = field.read(self.mask)
            if mask and self.allows(field):
                yield field, field.read(self.value), mask


def range_masks(low: int, high: int, width: int = 16) -> list[tuple[int, int]]:
    """The fewest disjoint prefixes, as (value, mask), that cover `low` to `high` inclusive.

    With netaddr's `iprange_to_cidrs`, a flow that has a range would take twice as long to read.
    """
    pieces = []
    while low <= high:
        size = low & -low or 1 << width
        while size > high - low + 1:
            size >>= 1
        pieces.append((low, (1 << width) - size))
        low += size
    return pieces
