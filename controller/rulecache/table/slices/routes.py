"""Slices of a route table: the widest prefix around an address that no longer route reaches into.

They do not overlap, so an address has exactly one.
"""

from __future__ import annotations

from collections.abc import Sequence

from pytricia import PyTricia

from rulecache.table import prefix
from rulecache.table.actions import Actions
from rulecache.table.base import UNMATCHED
from rulecache.table.fields import FIELDS, IPV4, IPV6
from rulecache.table.match import Match
from rulecache.table.prefix import IPV6_BIT
from rulecache.table.routes import RouteTable, type_and_destination
from rulecache.table.slices.base import Slices, effect, pack_match

_ETH_TYPE = FIELDS["eth_type"]
_MOST_MERGED = 250_000  # remembered


class RouteSlices(Slices):
    table: RouteTable

    def cut(self, winner: int, header: bytes) -> int:
        eth_type, destination = type_and_destination(header)
        if eth_type in (IPV4, IPV6):
            return self.around(winner, destination[:4] if eth_type == IPV4 else destination)
        return pack_match(eth_type << _ETH_TYPE.shift, _ETH_TYPE.bits)

    def __contains__(self, entry: int) -> bool:
        if entry < 2 * IPV6_BIT:
            return entry in self.table.undivided or self._is_slice(entry)
        return self._pack(self.match(entry)) == entry  # it may have been cut from a wildcard table

    def winner(self, entry: int) -> int:
        winner = self.table.undivided.get(entry)
        return super().winner(entry) if winner is None else winner

    def foresee(self, matches: Sequence[Match], limit: int = 0) -> None:
        table = self.table
        for region in map(prefix.from_match, matches):
            if region is not None and RouteSlices._is_slice(self, region):
                winner = table.undivided[region] = table.covering(region)
                if winner != UNMATCHED:
                    table.foresee([table.match(winner)])

    def _is_slice(self, region: int) -> bool:
        return all(route == region for route in self.table.inside(region))

    def _pack(self, match: Match) -> int | None:
        not_ip = match.mask == _ETH_TYPE.bits and _ETH_TYPE.read(match.value) not in (IPV4, IPV6)
        return pack_match(*match) if not_ip else prefix.from_match(match)

    def around(self, winner: int, destination: bytes) -> int:
        if winner != UNMATCHED and winner not in self.table.sizes:
            return winner
        width = 8 * len(destination)
        point = prefix.pack(int.from_bytes(destination, "big"), 0xFF, width == 128)
        length = 0 if winner == UNMATCHED else winner & 0xFF
        # Only the routes on either side can be nearest. The slice must differ from each in one bit.
        for neighbour in self.table.neighbours(point):
            if neighbour != winner and (neighbour >= IPV6_BIT) == (width == 128):
                length = max(length, width + 1 - ((neighbour ^ point) >> 8).bit_length())
        return prefix.shorten(point, length)


class MergedRouteSlices(RouteSlices):
    """The widest prefix around an address in which all addresses get equal actions."""

    def __init__(self, table: RouteTable, default: Actions) -> None:
        super().__init__(table, default)
        self._merged = {4: PyTricia(32), 16: PyTricia(128)}
        self._remembered = 0

    def around(self, winner: int, destination: bytes) -> int:
        merged: int | None = self._merged[len(destination)].get(destination)
        if merged is not None:
            return merged
        merged = super().around(winner, destination)
        wanted, width = effect(self._outcome_of(winner)), 8 * len(destination)
        while (length := merged & 0xFF) and self._is_uniform(merged ^ 1 << width - length + 8, wanted):
            merged = prefix.shorten(merged, length - 1)
        self._remembered += 1
        if self._remembered % _MOST_MERGED == 0:
            self._merged = {4: PyTricia(32), 16: PyTricia(128)}
        self._merged[len(destination)][destination, merged & 0xFF] = merged
        return merged

    def _is_slice(self, region: int) -> bool:
        return self._is_uniform(region, effect(self.outcome(region)))

    def _is_uniform(self, region: int, wanted: object) -> bool:
        """Whether every address of a prefix gets this effect. Sweeps it from left to right."""
        swept = region >> 8
        around = [(prefix.end(region) >> 8, self.table.covering(region))]  # where each open route ends

        def sweep(until: int) -> bool:
            nonlocal swept
            while swept < until:
                end, route = around[-1]
                if swept < end and effect(self._outcome_of(route)) != wanted:
                    return False
                swept = max(swept, min(end, until))
                if swept >= end:
                    around.pop()
            return True

        for route in self.table.inside(region):
            if not sweep(route >> 8):
                return False
            around.append((prefix.end(route) >> 8, route))
        return sweep(prefix.end(region) >> 8)
