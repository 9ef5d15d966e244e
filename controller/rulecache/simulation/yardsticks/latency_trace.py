"""A whole trace of independent items, held for the yardsticks of the delayed-hits model."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator
from typing import ClassVar

from rulecache.errors import CannotRun
from rulecache.simulation.requests import Idle, Piece, Update
from rulecache.simulation.yardsticks.base import Yardstick
from rulecache.table.base import UNMATCHED


class HeldTrace:
    """Entries are renumbered from 0, since a table's own numbers need not fit a machine word."""

    def __init__(self) -> None:
        self.requests = 0
        self._numbers = {UNMATCHED: UNMATCHED}
        self._pieces: list[array[int] | Update | Idle] = []

    def add(self, piece: Piece) -> None:
        if isinstance(piece, list):
            self.requests += len(piece)
            self._pieces.append(array("i", map(self._number, piece)))
        else:
            self._pieces.append(Update(self._number(piece.entry)) if isinstance(piece, Update) else piece)

    def pieces(self) -> Iterator[Piece]:
        for piece in self._pieces:
            yield piece.tolist() if isinstance(piece, array) else piece

    def matched(self) -> Iterator[tuple[int, int]]:
        """The step, from 1, and the item of each request that a cache could serve."""
        now = 0
        for piece in self._pieces:
            if isinstance(piece, array):
                yield from (request for request in enumerate(piece, now + 1) if request[1] != UNMATCHED)
                now += len(piece)
            elif isinstance(piece, Idle):
                now += piece.steps

    def _number(self, entry: int) -> int:
        return self._numbers.setdefault(entry, len(self._numbers) - 1)


class ItemYardstick(Yardstick):
    most_requests: ClassVar[int]
    instead: ClassVar[str] = "use a shorter trace"  # what to do about a longer trace

    def hold(self, pieces: Iterable[Piece]) -> HeldTrace:
        self.refuse_dependencies()
        trace = HeldTrace()
        for piece in pieces:
            trace.add(piece)
            if trace.requests > self.most_requests:
                raise CannotRun(f"{self.name} takes at most {self.most_requests:,} requests; {self.instead}")
        return trace
