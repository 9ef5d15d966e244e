"""What is left of each entry's weight in its phase: the slack of the paper's weight constraints."""

from __future__ import annotations

import math

from sortedcontainers import SortedList

from rulecache.policies.elastic.base import TIE


class Credits:
    """Entries that all pay alike, so that one clock charges them at once."""

    def __init__(self) -> None:
        self._clock = 0.0
        self._ends: dict[int, float] = {}
        self._queue: SortedList[tuple[float, int]] = SortedList()

    def __len__(self) -> int:
        return len(self._ends)

    def add(self, entry: int, credit: float) -> None:
        self._ends[entry] = end = self._clock + credit
        self._queue.add((end, entry))

    def discard(self, entry: int) -> None:
        if entry in self._ends:
            self._queue.remove((self._ends.pop(entry), entry))

    def least(self) -> float:
        return self._queue[0][0] - self._clock if self._ends else math.inf

    def pop(self) -> int:
        """Remove the entry with the least credit."""
        _, entry = self._queue.pop(0)
        del self._ends[entry]
        return entry

    def pop_spent(self, paid: float) -> list[int]:
        """Remove the entries whose credit is no more than `paid`."""
        spent = []
        while self._ends and self.least() <= paid * (1 + TIE):
            spent.append(self.pop())
        return spent

    def charge(self, paid: float) -> None:
        self._clock = self._clock + paid if self._ends else 0.0
