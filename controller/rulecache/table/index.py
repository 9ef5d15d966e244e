"""A bit-vector index of matches: which hold a header, and which overlap another match.

Each header byte that the matches differ on has 256 rows. Row `b` is an integer with one bit a match,
set if that match accepts `b` there. The AND of one row a byte is the set of matches that hold a
header. It takes any mask, and its size depends on the number of matches alone, not on how they overlap.

The first match has the highest bit, so the first of a set is found from its `bit_length`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import and_, or_

import numpy

from rulecache.table.fields import HEADER_BYTES
from rulecache.table.match import Match

_FEW_MEMBERS = 12  # up to here, peeling bits off beats a call to numpy


class MatchIndex:
    def __init__(self, matches: Sequence[Match]) -> None:
        self.size = len(matches)
        self._all = (1 << self.size) - 1
        # Bytes on which all matches agree (a relocated table has many) are compared once, not indexed.
        self._common = Match()
        self._columns: list[tuple[int, list[int]]] = []
        self._masked_rows: dict[tuple[int, int, int], int] = {}
        if not matches:
            return
        values = _byte_columns([match.value for match in reversed(matches)])
        masks = _byte_columns([match.mask for match in reversed(matches)])
        common_value, common_mask = bytearray(HEADER_BYTES), bytearray(HEADER_BYTES)
        for at, (value, mask) in enumerate(zip(values, masks)):
            if (mask == mask[0]).all() and (value == value[0]).all():
                common_value[at], common_mask[at] = value[0], mask[0]
                continue
            rows = (numpy.packbits(mask & byte == value, bitorder="little") for byte in range(256))
            self._columns.append((at, [int.from_bytes(row.tobytes(), "little") for row in rows]))
        self._common = Match(int.from_bytes(common_value, "big"), int.from_bytes(common_mask, "big"))

    def first_holding(self, header: bytes) -> int:
        """The position of the first match that holds the header; `size` if none does."""
        if not self._common.holds(header):
            return self.size
        found = self._all
        for at, rows in self._columns:
            found &= rows[header[at]]
        return self.size - found.bit_length()

    def overlapping(self, match: Match) -> int:
        """The set of matches that share a header with this one."""
        if not self._common.overlaps(match):
            return 0
        value, mask = match.value.to_bytes(HEADER_BYTES, "big"), match.mask.to_bytes(HEADER_BYTES, "big")
        rows = (
            rows[value[at]] if mask[at] == 0xFF else self._masked_row(at, rows, value[at], mask[at])
            for at, rows in self._columns
            if mask[at]
        )
        return reduce(and_, rows, self._all)

    def _masked_row(self, at: int, rows: list[int], value: int, mask: int) -> int:
        row = self._masked_rows.get((at, value, mask))
        if row is None:
            row = reduce(or_, (rows[byte] for byte in range(256) if byte & mask == value))
            self._masked_rows[at, value, mask] = row
        return row

    def before(self, members: int, position: int) -> int:
        """The members of a set that stand before `position`."""
        drop = self.size - position
        return members >> drop << drop

    def positions(self, members: int) -> list[int]:
        """The positions in a set, in order."""
        found: list[int] = []
        while members and len(found) < _FEW_MEMBERS:
            length = members.bit_length()
            found.append(self.size - length)
            members ^= 1 << length - 1
        if members:
            found += self.position_array(members).tolist()
        return found

    def position_array(self, members: int) -> numpy.typing.NDArray[numpy.intp]:
        packed = numpy.frombuffer(members.to_bytes((self.size + 7) // 8, "big"), numpy.uint8)
        return numpy.flatnonzero(numpy.unpackbits(packed).view(bool)) - (-self.size % 8)


def _byte_columns(headers: list[int]) -> numpy.typing.NDArray[numpy.uint8]:
    joined = b"".join([header.to_bytes(HEADER_BYTES, "big") for header in headers])
    return numpy.frombuffer(joined, numpy.uint8).reshape(-1, HEADER_BYTES).T.copy()
