"""A table in service: shared by its switches, with its counts, and changed while they forward by it."""

from __future__ import annotations

from typing import Protocol, cast

from rulecache.cache.tallies import Prepare, Tallies
from rulecache.table.digest import Digest
from rulecache.table.edits import Applied, Edits, RouteEdits, RuleEdits
from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable
from rulecache.table.wildcards import WildcardTable

_DIGEST_PAUSE_SECONDS = 0.02


class Follower(Protocol):
    def on_table(self, applied: Applied | None) -> None:
        """The table was edited so; or replaced."""


class LiveTable:
    """A change takes effect for misses at once. The followers are told, and catch up in their time."""

    def __init__(self, full: FullTable, prepare: Prepare = lambda actions: (b"", ())) -> None:
        self.full = full
        self.tallies = Tallies(full, prepare)
        self.followers: dict[Follower, None] = {}  # an ordered set
        self._digest, self._digest_at = Digest(full), 0.0

    def digest(self, now: float) -> int | None:
        """For comparing with another controller's table. None until it has been asked for long enough."""
        if now >= self._digest_at:
            self._digest_at = now + _DIGEST_PAUSE_SECONDS
            self._digest.advance()
        return self._digest.value

    def apply(self, edits: Edits) -> Applied:
        """The edits must be of the table's kind, and a wildcard table must have room for them."""
        table = self.full.table
        self._digest.before_edits(edits)
        if isinstance(table, RouteTable):
            applied = table.apply(cast(RouteEdits, edits))
        else:
            assert isinstance(table, WildcardTable)
            applied = table.apply(cast(RuleEdits, edits))
        if applied:
            self.tallies.on_edits(applied)
            self._announce(applied)
        return applied

    def replace(self, full: FullTable) -> None:
        """Its pinned flows and default actions must be the present ones."""
        self.full, self._digest = full, Digest(full)
        self.tallies.on_replaced(full)
        self._announce(None)

    def _announce(self, applied: Applied | None) -> None:
        for follower in self.followers:
            follower.on_table(applied)
