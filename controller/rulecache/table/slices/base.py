"""A table seen as its slices. To a policy they are entries that depend on nothing.

A slice is its match, packed into an integer, so it needs no registry and means the same for ever.

Always: the table gives one and the same actions to every packet of a slice.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence

from rulecache.table import prefix
from rulecache.table.actions import Actions, Outcome
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.fields import ALL_BITS, HEADER_BITS, HEADER_BYTES
from rulecache.table.graph import Forest
from rulecache.table.match import Match

_MATCH_BIT = 1 << 2 * HEADER_BITS  # tells a packed match from a packed prefix


def pack_match(value: int, mask: int) -> int:
    return _MATCH_BIT | mask << HEADER_BITS | value & mask


def effect(outcome: Outcome) -> object:
    """What two outcomes must share to be merged: their actions, or while they have none, their label."""
    return outcome.label if outcome.actions is None else outcome.actions


class Slices(Table, Forest):
    """There are too many slices to list: `entries` is empty, and `len` is that of the table."""

    def __init__(self, table: Table, default: Actions) -> None:
        self.table = table
        self._default = Outcome(default)

    @abstractmethod
    def cut(self, winner: int, header: bytes) -> int:
        """A wide slice around a header, given the table's entry for it, which may be UNMATCHED."""

    def lookup(self, header: bytes) -> int:
        return self.cut(self.table.lookup(header), header)

    def match(self, entry: int) -> Match:
        if entry < _MATCH_BIT:
            return prefix.to_match(entry)
        return Match(entry & ALL_BITS, entry >> HEADER_BITS & ALL_BITS)

    @abstractmethod
    def __contains__(self, entry: int) -> bool:
        """Whether it is a slice of the table as it is now, though perhaps not the widest."""

    def find(self, match: Match) -> Sequence[int]:
        entry = self._pack(match)
        return [entry] if entry is not None and entry in self else []

    def _pack(self, match: Match) -> int | None:
        return pack_match(*match)

    def winner(self, entry: int) -> int:
        """The table's entry that the slice was cut from, or UNMATCHED. Of merged ones, any."""
        return self.table.lookup(self.match(entry).value.to_bytes(HEADER_BYTES, "big"))

    def outcome(self, entry: int) -> Outcome:
        return self._outcome_of(self.winner(entry))

    def _outcome_of(self, winner: int) -> Outcome:
        return self._default if winner == UNMATCHED else self.table.outcome(winner)

    def line(self, entry: int) -> int:
        """0 for a slice of unmatched traffic."""
        winner = self.winner(entry)
        return 0 if winner == UNMATCHED else self.table.line(winner)

    @property
    def rule_count(self) -> int:
        return self.table.rule_count

    def __len__(self) -> int:
        return len(self.table)

    def entries(self) -> Iterator[int]:
        return iter(())

    def dependencies(self, entry: int) -> Sequence[int]:
        return ()

    def closure(self, entry: int, limit: int) -> Sequence[int]:
        return (entry,) if limit else ()

    def rank(self, entry: int) -> int:
        return entry

    def width(self, limit: int) -> int:
        return limit
