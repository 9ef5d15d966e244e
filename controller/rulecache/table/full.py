"""Everything that decides a packet's actions."""

from __future__ import annotations

from typing import NamedTuple

from rulecache.table.actions import DROP, Actions, Outcome
from rulecache.table.base import UNMATCHED, Table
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
