"""A longest-prefix table: a trie for lookup, and the sorted prefixes as the dependency tree.

An entry is its packed prefix (see `prefix`), and a subtree is a run of the sorted list.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from itertools import chain

from pytricia import PyTricia
from sortedcontainers import SortedList

from rulecache.table import prefix
from rulecache.table.actions import Outcome
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.fields import IPV4, IPV6
from rulecache.table.graph import Forest
from rulecache.table.match import Match
from rulecache.table.prefix import IPV6_BIT
from rulecache.table.rules import Routes

# From an untagged frame: Ethernet type with the IP version and header length, total length, destination.
_plain_ipv4 = struct.Struct("!12x3sxH12x4s").unpack_from
_type_and_destination = struct.Struct("!18xH18x16s").unpack_from


class RouteTable(Table, Forest):
    def __init__(self, routes: Routes) -> None:
        self.routes = routes
        # One trie a family: in a shared one, IPv6 addresses would match IPv4 prefixes.
        self._ipv4, self._ipv6 = PyTricia(32), PyTricia(128)
        self._sorted = SortedList(routes.outcomes)
        self._parents: dict[int, int] = {}
        self._sizes: dict[int, int] = {}  # of the subtrees that are more than a leaf
        self._index()

    def _index(self) -> None:
        """Fill the tries and find the tree, in one pass over the sorted prefixes."""
        ipv4, ipv6, parents, sizes = self._ipv4, self._ipv6, self._parents, self._sizes
        around: list[tuple[int, int, int]] = []
        # The innermost prefix that is still open, the number it came at, and where it ends.
        outer, opened, end = UNMATCHED, 0, 2 * IPV6_BIT + 1
        for number, entry in enumerate(chain(self._sorted, [2 * IPV6_BIT])):
            while entry >= end:
                if number - opened > 1:
                    sizes[outer] = number - opened
                outer, opened, end = around.pop()
            address, length = entry >> 8, entry & 0xFF
            if entry < IPV6_BIT:
                ipv4[address.to_bytes(4, "big"), length] = entry
                spare = 32 - length
            elif entry < 2 * IPV6_BIT:
                ipv6[((entry ^ IPV6_BIT) >> 8).to_bytes(16, "big"), length] = entry
                spare = 128 - length
            else:
                break
            if around:
                parents[entry] = outer
            around.append((outer, opened, end))
            outer, opened, end = entry, number, address + (1 << spare) << 8

    def __len__(self) -> int:
        return len(self.routes)

    @property
    def rule_count(self) -> int:
        return len(self.routes)

    def lookup(self, header: bytes) -> int:
        eth_type, destination = _type_and_destination(header)
        entry: int = UNMATCHED
        if eth_type == IPV4:
            entry = self._ipv4.get(destination[:4], UNMATCHED)
        elif eth_type == IPV6:
            entry = self._ipv6.get(destination, UNMATCHED)
        return entry

    def classify(self, in_port: int, frame: bytes) -> int:
        # Most frames are plain IPv4, and skipping the full parse halves the cost of their lookup.
        if len(frame) >= 34:
            kind, length, destination = _plain_ipv4(frame)
            if kind == b"\x08\x00\x45" and 20 <= length <= len(frame) - 14:
                entry: int = self._ipv4.get(destination, UNMATCHED)
                return entry
        return super().classify(in_port, frame)

    def match(self, entry: int) -> Match:
        return prefix.to_match(entry)

    def outcome(self, entry: int) -> Outcome:
        return self.routes.outcomes[entry]

    def line(self, entry: int) -> int:
        return self.routes.lines[entry]

    def entries(self) -> Iterator[int]:
        return reversed(self._sorted)

    def rank(self, entry: int) -> int:
        return -entry

    def dependencies(self, entry: int) -> Sequence[int]:
        if entry not in self._sizes:
            return ()
        return [inner for inner in self._subtree(entry) if self._parents.get(inner) == entry]

    def closure(self, entry: int, limit: int) -> Sequence[int]:
        size = self._sizes.get(entry, 1)
        if size > limit:
            return ()
        return (entry,) if size == 1 else tuple(self._subtree(entry))

    def closure_size(self, entry: int) -> int:
        return self._sizes.get(entry, 1)

    def parent(self, entry: int) -> int | None:
        return self._parents.get(entry)

    def width(self, limit: int) -> int:
        return min(limit, len(self) - len(self._sizes))  # the leaves

    def _subtree(self, entry: int) -> Iterator[int]:
        return self._sorted.irange(entry, prefix.end(entry) - 1, reverse=True)

    def depths(self) -> Iterator[tuple[int, int]]:
        finished: list[tuple[int, int]] = []  # subtrees whose parent is still to come
        for entry in self.entries():
            depth, end = 0, prefix.end(entry)
            while finished and finished[-1][0] < end:
                depth = max(depth, finished.pop()[1] + 1)
            finished.append((entry, depth))
            yield entry, depth
