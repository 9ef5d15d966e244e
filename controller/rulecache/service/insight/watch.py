"""Keeps one switch's miss-ratio curve fresh: gathers a window of traffic, estimates, and starts again."""

from __future__ import annotations

from collections.abc import Iterator

from rulecache.cache.cache import Cache
from rulecache.service.insight import Locked
from rulecache.service.insight.curve import Point, Window, estimate, shuffled, window_size
from rulecache.service.insight.ranking import LATEST_MISSES

_POLLS = 2  # a window lasts at least so many intervals between readings of the counters


class Watch:
    """It has no thread and no clock: `step` does a little work each time."""

    def __init__(self, cache: Cache, locked: Locked) -> None:
        self.cache = cache
        self.curve: list[Point] = []
        self._locked = locked
        self._now = 0.0
        self._hits, self._hits_at = -1, 0.0  # the count, and when it was last seen to grow
        self._work = self._run()

    def step(self, now: float) -> bool:
        """Whether there is more to do at once. If not, it waits for traffic."""
        self._now = now
        return next(self._work)

    def close(self) -> None:
        with self._locked():
            self.cache.choice.recent.keep()

    def _run(self) -> Iterator[bool]:
        cache, recent = self.cache, self.cache.choice.recent
        patience = _POLLS * cache.settings.poll_interval
        while True:
            with self._locked():
                size, table = window_size(cache.planner.capacity), cache.live.full.table
                recent.keep(max(size, LATEST_MISSES))
                began, (hits_before, misses_before) = self._now, self._counts(patience)
            window = None
            while window is None:
                yield False
                with self._locked():
                    if table is not cache.live.full.table or size < window_size(cache.policy.capacity):
                        self.curve = []
                        break
                    hits, misses = self._counts(patience)
                    hits, misses = hits - hits_before, misses - misses_before
                    if hits + misses >= size and self._now - began >= patience:
                        window = Window(list(recent.misses), dict(recent.hits), misses / (hits + misses))
            if window is not None:
                yield from self._estimate(shuffled(window, size), window.miss_ratio, table)

    def _counts(self, patience: float) -> tuple[int, int]:
        """Hits and misses up to one and the same moment, though hits are reported late."""
        hits, recent = self.cache.counters.hits, self.cache.choice.recent
        if hits != self._hits:
            self._hits, self._hits_at = hits, self._now
        reported = hits and self._now - self._hits_at <= patience
        return hits, recent.missed_by_poll if reported else recent.missed

    def _estimate(self, requests: list[int], measured: float, table: object) -> Iterator[bool]:
        cache = self.cache
        with self._locked():
            if not (requests and cache.policy.capacity) or table is not cache.live.full.table:
                return
            version = cache.table_version
            pieces = estimate(cache.policy, cache.planner.capacity, requests, measured)
        while True:
            with self._locked():  # the policies share the table, and its memos, with the miss path
                if cache.table_version != version and cache.choice.slices is None:
                    return
                try:
                    next(pieces)
                except StopIteration as end:
                    self.curve = end.value
                    return
            yield True
