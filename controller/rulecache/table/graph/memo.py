"""A bounded memory of sequences that are dear to compute."""

from __future__ import annotations

from collections.abc import Callable, Sequence

_OVERHEAD = 8  # what one remembered key costs, in units of one member


class Memo(dict[int, Sequence[int]]):
    """`memo[entry]` computes once. Past `budget` members in all, it forgets everything and starts again.

    `functools.lru_cache` bounds the number of results, not their size, and a hit costs twice as much.
    """

    def __init__(self, compute: Callable[[int], Sequence[int]], budget: int = 8_000_000) -> None:
        super().__init__()
        self._compute = compute
        self.budget = budget
        self._spent = 0

    def __missing__(self, entry: int) -> Sequence[int]:
        found = self._compute(entry)
        if self._spent > self.budget:
            self.clear()
            self._spent = 0
        self._spent += len(found) + _OVERHEAD
        self[entry] = found
        return found
