"""How many packets a switch sees while one install is under way: the Z of the delayed-hits policies.

Hits are known only at polls, so it is the packet rate from poll to poll times a round's duration. Both are
smoothed: a policy compares histories from different times, and a jumpy Z would decide between them.
"""

from __future__ import annotations

_NEWEST_SHARE = 1 / 8  # as in TCP's smoothed round-trip time


def _smooth(usual: float, newest: float) -> float:
    return usual + _NEWEST_SHARE * (newest - usual) if usual else newest


class InstallDelay:
    def __init__(self, now: float, packets: int) -> None:
        self._seconds = self._rate = 0.0
        self._last_poll = now, packets

    @property
    def packets(self) -> int:
        return max(1, round(self._seconds * self._rate))

    def on_round(self, seconds: float) -> None:
        self._seconds = _smooth(self._seconds, seconds)

    def on_poll(self, now: float, packets: int) -> None:
        """`packets` are all hits and misses so far. A pause in the traffic leaves the delay as it was."""
        then, before = self._last_poll
        if now > then:
            self._last_poll = now, packets
            if packets > before:
                self._rate = _smooth(self._rate, (packets - before) / (now - then))
