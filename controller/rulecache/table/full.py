"""Everything that decides a packet's actions."""

from __future__ import annotations

from typing import NamedTuple

from rulecache.table.actions import DROP, Actions, Outcome
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.wildcards import WildcardTable


class FullTable(NamedTuple):
    """Pinned flows stand above the table, and the default actions below it."""

    table: Table
    pinned: WildcardTable = WildcardTable([])
    default: Actions = DROP

    def outcome(self, header: bytes) -> Outcome:
        for table in (self.pinned, self.table):
            entry = table.lookup(header)
            if entry != UNMATCHED:
                return table.outcome(entry)
        return Outcome(self.default)

    def overlapped_line(self, match: Match) -> int | None:
        """The line of some rule that shares a packet with `match`, if there is such a rule."""
        for table in (self.table, self.pinned):
            if isinstance(table, WildcardTable):
                entry = table.strongest(table.overlapping_set(match))
            else:
                assert isinstance(table, RouteTable)
                entry = table.some_overlapping(match)
            if entry != UNMATCHED:
                return table.line(entry)
        return None
