"""When a switch's table is read: on connecting, every so often, on suspicion, and on request."""

from __future__ import annotations

import math

from rulecache.config import Settings
from rulecache.openflow.outbox import Outbox
from rulecache.openflow.survey import Survey


class Audit:
    def __init__(self, outbox: Outbox, settings: Settings, now: float) -> None:
        """Begins the first survey."""
        self._outbox = outbox
        self._settings = settings
        self._asked_for: list[Survey] | None = None
        self._due_at = now
        self.suspicious = False  # whether someone else may have removed a flow since the last survey began
        self.began = now
        self.survey: Survey | None = Survey(outbox, settings.table_id, settings.capacity is None)

    def ask(self) -> list[Survey]:
        """An empty list, into which a new survey is put once the switch obeys the present table."""
        if self._asked_for is None:
            self._asked_for = []
        return self._asked_for

    def awaits(self, xid: int) -> Survey | None:
        return self.survey if self.survey and xid in self.survey.waiting else None

    def begin_if_due(self, now: float, obeys: bool, is_first: bool) -> bool:
        if self._asked_for is not None and obeys:
            self._asked_for.append(self._begin(now, with_size=False))
            self._asked_for = None
        elif now >= self._due_at or self.suspicious:
            self.suspicious = False
            self._begin(now, with_size=is_first and self._settings.capacity is None)
        return self.survey is not None

    def end(self, now: float) -> None:
        assert self.survey
        settings = self._settings
        pause = max(1, settings.poll_interval) if self.survey.failed else settings.audit_interval or math.inf
        self.survey, self._due_at = None, now + pause

    def _begin(self, now: float, with_size: bool) -> Survey:
        self.survey, self.began = Survey(self._outbox, self._settings.table_id, with_size), now
        return self.survey
