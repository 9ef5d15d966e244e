"""A longest-prefix table: a trie for lookup, and the sorted prefixes as the dependency tree.

An entry is its packed prefix (see `prefix`), so no edge is stored: a subtree is a run of the list.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from itertools import islice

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
        for entry in self._sorted:
            if entry < IPV6_BIT:
                self._ipv4[(entry >> 8).to_bytes(4, "big"), entry & 0xFF] = entry
            else:
                self._ipv6[((entry ^ IPV6_BIT) >> 8).to_bytes(16, "big"), entry & 0xFF] = entry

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
        children = []
        free = 0
        for inner in self._sorted.irange(entry + 1, prefix.end(entry) - 1):
            if inner >= free:
                children.append(inner)
                free = prefix.end(inner)
        return children

    def closure(self, entry: int, limit: int) -> Sequence[int]:
        inside = tuple(islice(self._sorted.irange(entry, prefix.end(entry) - 1), limit + 1))
        return inside[::-1] if len(inside) <= limit else ()

    def closure_size(self, entry: int) -> int:
        return self._sorted.bisect_left(prefix.end(entry)) - self._sorted.bisect_left(entry)

    def parent(self, entry: int) -> int | None:
        address, length, width = prefix.unpack(entry)
        if length == 0:
            return None
        trie = self._ipv4 if width == 32 else self._ipv6
        found: int | None = trie.get((address.to_bytes(width // 8, "big"), length - 1))
        return found

    def depths(self) -> Iterator[tuple[int, int]]:
        finished: list[tuple[int, int]] = []  # subtrees whose parent is still to come
        for entry in self.entries():
            depth, end = 0, prefix.end(entry)
            while finished and finished[-1][0] < end:
                depth = max(depth, finished.pop()[1] + 1)
            finished.append((entry, depth))
            yield entry, depth

    def _exact_width(self) -> int:
        return sum(depth == 0 for _, depth in self.depths())
