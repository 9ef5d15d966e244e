"""The budget of flow-mods: a token bucket that holds one second's worth."""

from __future__ import annotations

UNLIMITED = 1 << 60


class Budget:
    def __init__(self, per_second: int, now: float) -> None:
        self._rate = per_second
        self._tokens = float(per_second)
        self._time = now

    def available(self, now: float) -> int:
        if not self._rate:
            return UNLIMITED
        self._tokens = min(self._tokens + (now - self._time) * self._rate, self._rate)
        self._time = now
        return int(self._tokens)

    def spend(self, flow_mods: int) -> None:
        self._tokens -= flow_mods
