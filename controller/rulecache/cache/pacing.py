"""How fast a cache may act, when it tries again, and how long its installs take."""

from __future__ import annotations

import math

UNLIMITED = 1 << 60
FIRST_SECONDS, LONGEST_SECONDS = 5, 320
_NEWEST_SHARE = 1 / 8  # as in TCP's smoothed round-trip time


class Budget:
    """Of steps: a token bucket that holds one second's worth."""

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


class Retry:
    """When to try again what a switch has refused.

    An error does not say whether its cause will pass: a group may be added later, and a busy switch may
    recover. So every refusal expires, and the wait doubles for as long as the switch keeps refusing.
    """

    def __init__(self) -> None:
        self._wait = FIRST_SECONDS
        self._due_at = math.inf
        self._tried_at = -math.inf

    def on_refusal(self, now: float) -> None:
        if self._due_at == math.inf:
            again = now - self._tried_at < LONGEST_SECONDS
            self._wait = min(2 * self._wait, LONGEST_SECONDS) if again else FIRST_SECONDS
            self._due_at = now + self._wait

    def is_due(self, now: float) -> bool:
        """True once for each wait."""
        if now < self._due_at:
            return False
        self._due_at, self._tried_at = math.inf, now
        return True


def _smooth(usual: float, newest: float) -> float:
    return usual + _NEWEST_SHARE * (newest - usual) if usual else newest


class InstallDelay:
    """How many packets a switch sees while one install is under way: the Z of the delayed-hits policies.

    Hits are known only at polls, so it is the packet rate from poll to poll times a round's duration. Both
    are smoothed: a policy compares histories from different times, and a jumpy Z would decide between them.
    """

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
