"""The packet-ins that wait while the controller is behind, and how long all of them take."""

from __future__ import annotations

from collections import deque
from time import monotonic

from rulecache.cache.counters import Histogram

# About a second's work. A packet that waited longer would be of no use to its receiver.
MOST_PACKETS = 50_000
MOST_BYTES = 32 << 20


class Backlog:
    """It is bounded: the oldest are shed."""

    def __init__(self) -> None:
        self._runs: deque[tuple[bytes, int]] = deque()  # whole packet-ins back to back, and how many
        self.read_at: deque[float] = deque()  # for each run
        self._bytes = 0
        self.packets = 0

    def push(self, run: bytes, packets: int, read_at: float = 0.0) -> list[tuple[bytes, int]]:
        """Returns the runs that were shed to make room."""
        self._runs.append((run, packets))
        self.read_at.append(read_at)
        self._bytes += len(run)
        self.packets += packets
        shed = []
        while self.packets > MOST_PACKETS or self._bytes > MOST_BYTES:
            shed.append(self.pop())
        return shed

    def pop(self) -> tuple[bytes, int]:
        run, packets = self._runs.popleft()
        self.read_at.popleft()
        self._bytes -= len(run)
        self.packets -= packets
        return run, packets


class MissTimer:
    """It reads the clock itself: the `now` that handlers are given stands still while they work."""

    def __init__(self) -> None:
        self.read_at = 0.0
        self._answered: list[tuple[float, int]] = []

    def on_read(self) -> None:
        self.read_at = monotonic()

    def on_answered(self, read_at: float, misses: int) -> None:
        if misses:
            self._answered.append((read_at, misses))

    def on_output(self, histogram: Histogram) -> None:
        for read_at, misses in self._answered:
            histogram.observe(monotonic() - read_at, misses)
        self._answered.clear()
