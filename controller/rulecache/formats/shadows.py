"""Rules that can never match, because stronger ones take all their packets.

Always: a rule that is named here is dead. Every dead route is found, and every rule that one other covers.
Whether several cover a rule together is NP-hard to tell, so that search has a budget.
"""

from __future__ import annotations

from collections.abc import Iterator

from rulecache.formats.text.report import Report
from rulecache.table.base import Table
from rulecache.table.fields import ALL_BITS, HEADER_BYTES
from rulecache.table.match import Match
from rulecache.table.prefix import IPV6_BIT
from rulecache.table.routes import RouteTable
from rulecache.table.wildcards import WildcardTable

_SPLITS_A_RULE = 256
_SPLITS_A_TABLE = 20_000
_LINES_SHOWN = 4


def shadow_warnings(table: Table, source: str) -> list[str]:
    report = Report(source)
    for line, takers in sorted(find_shadows(table)):
        if not takers:
            detail = "longer prefixes hold all its addresses"
        elif len(takers) == 1:
            detail = f"line {takers[0]} takes all its packets"
        else:
            more = f" and {len(takers) - _LINES_SHOWN} more" if len(takers) > _LINES_SHOWN else ""
            detail = f"lines {', '.join(map(str, takers[:_LINES_SHOWN]))}{more} together take all its packets"
        report.warn(line, "can never match", detail)
    return report.warnings()


def find_shadows(table: Table) -> Iterator[tuple[int, list[int]]]:
    """The line of each dead rule, with the lines that cover it, unless it is a route."""
    if isinstance(table, RouteTable):
        return ((table.line(route), []) for route in _dead_routes(table))
    assert isinstance(table, WildcardTable)
    return _Search(table).dead_rules()


def _dead_routes(table: RouteTable) -> Iterator[int]:
    """A route's children are disjoint, so they cover it if their addresses are as many as its own."""

    def addresses(route: int) -> int:
        return 1 << (32 if route < IPV6_BIT else 128) - (route & 0xFF)

    return (
        route for route in table.sizes if sum(map(addresses, table.dependencies(route))) == addresses(route)
    )


class _Search:
    """Looks for a packet that a rule wins. Most win the first one tried."""

    def __init__(self, table: WildcardTable) -> None:
        self._table = table
        self._splits_left = _SPLITS_A_TABLE

    def dead_rules(self) -> Iterator[tuple[int, list[int]]]:
        table = self._table
        for rule, entries in table.page(0, table.rule_count):
            corners = (corner for match in rule.matches for corner in _corners(match))
            if not any(self._winner(corner) in entries for corner in corners) and (
                takers := self._takers(entries)
            ):
                yield rule.line, sorted({table.line(taker) for taker in takers})

    def _winner(self, header: int) -> int:
        return self._table.lookup(header.to_bytes(HEADER_BYTES, "big"))

    def _takers(self, entries: range) -> set[int]:
        """Stronger entries that cover these. Empty if there are none such, or the budget is spent."""
        table, takers, splits = self._table, set(), 0
        for entry in entries:
            stronger = table.stronger_set(entry)
            parts = [table.match(entry)]
            while parts:
                part = parts.pop()
                low, high = (
                    stronger & table.overlapping_set(Match(corner, ALL_BITS)) for corner in _corners(part)
                )
                if low & high:  # a match that holds both corners holds all between them
                    takers.add(table.strongest(low & high))
                    continue
                if not (low and high and self._splits_left) or splits == _SPLITS_A_RULE:
                    return set()
                splits += 1
                self._splits_left -= 1
                bit = 1 << (table.match(table.strongest(low)).mask & ~part.mask).bit_length() - 1
                parts += Match(part.value, part.mask | bit), Match(part.value | bit, part.mask | bit)
        return takers


def _corners(match: Match) -> tuple[int, int]:
    return match.value, match.value | ALL_BITS ^ match.mask
