"""What every rule table offers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence

from rulecache.table.actions import Outcome
from rulecache.table.graph import Graph
from rulecache.table.match import Match

UNMATCHED = -1


class Table(Graph):
    """A full rule table. `len` counts its entries."""

    @property
    @abstractmethod
    def rule_count(self) -> int: ...

    @abstractmethod
    def lookup(self, header: bytes) -> int:
        """The winning entry for a header, or UNMATCHED."""

    def remains(self) -> Callable[[], None]:
        """Keeps the bulk of the table alive without it. Once the table is gone, a call frees it in pieces."""
        return lambda: None

    def foresee(self, matches: Sequence[Match], limit: int = 0) -> None:
        """Work out ahead what a cache with these matches will ask, and their closures up to `limit`.

        Without a limit it is safe beside the miss path, though not beside an edit.
        """

    @abstractmethod
    def __contains__(self, entry: int) -> bool:
        """Whether it is an entry of the table as it is now."""

    @abstractmethod
    def find(self, match: Match) -> Sequence[int]:
        """The entries with just this match, strongest first."""

    @abstractmethod
    def match(self, entry: int) -> Match: ...

    @abstractmethod
    def outcome(self, entry: int) -> Outcome: ...

    @abstractmethod
    def line(self, entry: int) -> int:
        """Where the entry's rule stands in its file; 0 if it was added or changed since."""
