"""Finds a packet that lies in one match and outside many others, or shows that there is none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

from rulecache.table.fields import FIELDS, HEADER_BYTES, VLAN_PRESENT, make_header
from rulecache.table.match import Match, range_masks

_IN_PORT = FIELDS["in_port"].bits
_UNTAGGED = Match().with_field("vlan_vid", 0, VLAN_PRESENT)
_TAG_BITS = (1 << FIELDS["vlan_vid"].shift + bit for bit in (*range(12), 13, 14, 15))
# Headers that no frame has: port 0, a length for an Ethernet type, and parts of a tag that is not there.
_IMPOSSIBLE = [
    Match().with_field("in_port", 0),
    *(Match().with_field("eth_type", *piece) for piece in range_masks(0, 0x05FE)),
    *(Match(bit, _UNTAGGED.mask | bit) for bit in _TAG_BITS),
]
_PLAIN = int.from_bytes(make_header(in_port=1, eth_type=0x88B5), "big")  # for the bits that are left free


class OutOfSteps(Exception):
    """The question is NP-complete, so some tables need more steps than anyone would wait for."""


class Search:
    """A step is one comparison of two matches."""

    def __init__(self, steps: int) -> None:
        self._left = steps

    def spend(self, steps: int) -> None:
        self._left -= steps
        if self._left < 0:
            raise OutOfSteps

    def packet(self, region: Match, holes: Sequence[Match]) -> bytes | None:
        for part in self._parts(region, holes):
            for value, mask in chain([part], self._parts(part, _IMPOSSIBLE)):  # the plainest first
                header = (value | _PLAIN & ~mask).to_bytes(HEADER_BYTES, "big")
                if not any(impossible.holds(header) for impossible in _IMPOSSIBLE):
                    return header
        return None

    def _parts(self, region: Match, holes: Sequence[Match]) -> Iterator[Match]:
        """Disjoint parts that make up the region less the holes. The largest hole is cut out first."""
        stack = [(region.value, region.mask, holes)]
        while stack:
            value, mask, holes = stack.pop()
            self.spend(len(holes) + 10)
            holes = [hole for hole in holes if not (hole[0] ^ value) & hole[1] & mask]
            if not holes:
                yield Match(value, mask)
                continue
            self.spend(10 * len(holes))
            unfixed = ~mask
            largest = min(holes, key=lambda hole: bin(hole[1] & unfixed).count("1"))
            free, around = largest.mask & unfixed, []
            while free:
                # High bits first suits prefixes. Low bits first gives port numbers that switches have.
                port = free & _IN_PORT
                bit = port & -port or 1 << free.bit_length() - 1
                free, mask = free ^ bit, mask | bit
                around.append((value | bit & ~largest.value, mask, holes))
                value |= bit & largest.value
            stack += reversed(around)
