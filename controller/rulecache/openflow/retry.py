"""When to try again what a switch has refused.

An error does not say whether its cause will pass: a group may be added later, and a busy switch may
recover. So every refusal expires, and the wait doubles for as long as the switch keeps refusing.
"""

from __future__ import annotations

import math

FIRST_SECONDS, LONGEST_SECONDS = 5, 320


class Retry:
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
