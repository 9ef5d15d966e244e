"""When a switch's table is read: on connecting, every so often, on suspicion, and on request."""

from __future__ import annotations

import math
from collections.abc import Iterable

from rulecache.cache.placed import COOKIE, COOKIE_MASK, MISS_COOKIE, Flow
from rulecache.openflow import wire
from rulecache.openflow.hits import is_kept
from rulecache.openflow.wire.outbox import Outbox
from rulecache.settings.options import Settings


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


# Reads what a switch's table holds: on connecting, and from time to time to check our view of it.


class Survey:
    """No flow-mod may be sent while one is under way, or it would see a table that never was."""

    def __init__(self, outbox: Outbox, table_id: int, with_size: bool) -> None:
        self._table_id = table_id
        self._flows_xid = outbox.next_xid()
        self.waiting = {self._flows_xid}  # the requests still to be answered
        outbox.append(wire.flow_stats_request(self._flows_xid, table_id))
        if with_size:
            self.waiting.add(xid := outbox.next_xid())
            outbox.append(wire.table_features_request(xid))
        self.failed = False
        self.table_size: int | None = None
        self.miss_entry: wire.FlowStats | None = None
        self.other_miss_entry: wire.FlowStats | None = None  # in the place of ours
        self.found: list[wire.FlowStats] = []
        self.ours: list[wire.FlowStats] = []
        self.foreign: list[wire.FlowStats] = []

    def on_reply(self, xid: int, reply: bytes) -> None:
        if not wire.has_more_parts(reply):
            self.waiting.remove(xid)
        try:
            if xid == self._flows_xid:
                self._sort(wire.read_flow_stats(reply))
            else:
                self.table_size = wire.read_table_sizes(reply).get(self._table_id, self.table_size)
        except wire.MalformedMessage:
            self.failed |= xid == self._flows_xid
            raise

    def on_error(self, xid: int) -> None:
        self.waiting.remove(xid)
        self.failed |= xid == self._flows_xid

    def _sort(self, found: Iterable[wire.FlowStats]) -> None:
        for stats in found:
            self.found.append(stats)
            if stats.cookie == MISS_COOKIE:
                self.miss_entry = stats
            elif stats.priority == 0 and stats.match == wire.MATCH_ALL:
                self.other_miss_entry = stats
            else:
                (self.ours if stats.cookie & COOKIE_MASK == COOKIE else self.foreign).append(stats)

    def compare(self, believed: Iterable[Flow]) -> tuple[list[Flow], int]:
        """Our flows as they really are, and how many differ from what was believed."""
        unseen = {flow.cookie: flow for flow in believed}
        flows, differences = [], 0
        for stats in self.ours:
            flow = unseen.pop(stats.cookie, None)
            if flow is None or flow.priority != stats.priority:
                region, whole = wire.decode_match(stats.match)
                flow = Flow(stats.cookie, stats.priority, region if whole else None, stats.match, b"")
                flow.packets, flow.octets = (n if is_kept(n) else 0 for n in (stats.packets, stats.octets))
                flow.instructions = wire.plain_instructions(stats.instructions)
                differences += 1
            elif flow.instructions not in (
                stats.instructions,
                found := wire.plain_instructions(stats.instructions),
            ):
                flow.instructions = found
                differences += 1
            flows.append(flow)
        return flows, differences + len(unseen)
