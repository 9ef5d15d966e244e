"""How long background work rests, so that it takes about a hundredth of a busy controller's time."""

from __future__ import annotations

_IF_BUSY, _IF_IDLE = 100, 4  # times as long as it worked
_BUSY = 0.1  # of a processor, for all other work. It is low because a crowded machine grants no more
_SPAN_SECONDS = 1  # over less, a controller that waits for a processor would look idle
_LONGEST_SECONDS = 5


class Pace:
    def __init__(self, now: float, used: float) -> None:
        """`used` is the processor time of the whole process."""
        self._since, self._used = now, used
        self._factor = _IF_BUSY

    def rest(self, worked: float, now: float, used: float) -> float:
        self._used += worked
        if now - self._since >= _SPAN_SECONDS:
            self._factor = _IF_BUSY if used - self._used > _BUSY * (now - self._since) else _IF_IDLE
            self._since, self._used = now, used
        return min(self._factor * worked, _LONGEST_SECONDS)
