"""What the log says about one switch's troubles: each only once."""

from __future__ import annotations

import logging

log = logging.getLogger("rulecache")

_MOST_SUBJECTS = 10_000


class Notices:
    def __init__(self, dpid: int) -> None:
        self._dpid = dpid
        self.said: set[object] = set()

    def once(self, subject: object, text: str) -> None:
        if subject not in self.said and len(self.said) < _MOST_SUBJECTS:
            self.said.add(subject)
            log.warning("switch %d: %s", self._dpid, text)
