"""A switch's latest traffic, for `insight`. While nobody looks, that is a few misses and no hits."""

from __future__ import annotations

from collections import deque

_FEW = 256


class Recent:
    """Its entries may have left the table since."""

    def __init__(self) -> None:
        self.misses: deque[int] = deque(maxlen=_FEW)
        self.hits: dict[int, int] = {}
        self._most_hit = 0
        self.missed = 0  # in all
        self.missed_by_poll = 0  # when hits were last reported

    def keep(self, size: int = 0) -> None:
        """From now on, so many misses, and the hits of so many entries."""
        self.misses = deque(self.misses, max(size, _FEW))
        self.hits, self._most_hit = {}, size

    def clear(self) -> None:
        self.misses.clear()
        self.hits = {}

    def on_misses(self, entries: list[int]) -> None:
        self.misses += entries
        self.missed += len(entries)

    def on_hits(self, entry: int | None, hits: int) -> None:
        self.missed_by_poll = self.missed
        if entry is not None and len(self.hits) < self._most_hit:
            self.hits[entry] = self.hits.get(entry, 0) + hits
