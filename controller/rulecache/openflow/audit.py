"""Reads what a flow table holds: on connecting, every so often, on suspicion, and on request."""

from __future__ import annotations

import math
from collections.abc import Iterable

from rulecache.cache.notices import Notices
from rulecache.cache.placed import Placed
from rulecache.openflow import wire
from rulecache.openflow.hits import is_kept
from rulecache.openflow.miss_path import MissPath
from rulecache.openflow.wire.cookies import COOKIE, COOKIE_MASK, HIT_BIT, MISS_COOKIE, cookie_of, sends_misses
from rulecache.openflow.wire.outbox import Outbox
from rulecache.settings.options import Settings
from rulecache.table.full import FullTable

_MOST_FOREIGN = 1000  # looked at in one survey
_WAY_TO_APPS = "With --default controller, applications get the packets that no rule matches"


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


class Survey:
    """One reading. No flow-mod may be sent while it is under way, or it would see a table that never was."""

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

    def warn_of_others(self, notices: Notices, full: FullTable) -> None:
        """Other applications' entries are left alone, but one that overlaps our rules breaks the promise."""
        if other := self.other_miss_entry:
            whose = f"another application's table-miss entry (cookie {other.cookie:#x})"
            notices.once(("miss entry", other.cookie), f"had {whose}; ours replaces it. {_WAY_TO_APPS}")
        for stats in self.foreign[:_MOST_FOREIGN]:
            subject = stats.cookie, stats.priority, stats.match
            line = (
                None if subject in notices.said else full.overlapped_line(wire.decode_match(stats.match)[0])
            )
            if line is not None:
                entry = f"another application's entry (cookie {stats.cookie:#x}, priority {stats.priority})"
                rule = f"the rule of line {line}" if line else "our rules"
                notices.once(subject, f"{entry} overlaps {rule}; its packets may not get our actions")

    def compare(self, believed: Iterable[Placed], miss_path: MissPath) -> tuple[list[Placed], int]:
        """The cache's entries as they really are, and how many differ from what was believed."""
        unseen = {cookie_of(placed): placed for placed in believed}
        found, differences = [], 0
        for stats in self.ours:
            if miss_path.owns(stats):
                continue
            placed = unseen.pop(stats.cookie, None)
            if placed is None or placed.priority != stats.priority:
                placed, differences = _as_found(stats), differences + 1
                _take_actions(placed, stats, miss_path)
            elif placed.actions is None or not wire.are_alike(
                miss_path.instructions_of(placed), stats.instructions
            ):
                differences += _take_actions(placed, stats, miss_path)
            found.append(placed)
        return found, differences + len(unseen)


def _as_found(stats: wire.FlowStats) -> Placed:
    region, whole = wire.decode_match(stats.match)
    number, is_cover = stats.cookie % HIT_BIT, sends_misses(stats.cookie)
    placed = Placed(number, stats.priority, region if whole else None, None, is_cover)
    placed.handle = stats.match
    placed.packets, placed.octets = (
        count if is_kept(count) else 0 for count in (stats.packets, stats.octets)
    )
    return placed


def _take_actions(placed: Placed, stats: wire.FlowStats, miss_path: MissPath) -> bool:
    """Returns whether they are others than it had."""
    before, plain = placed.actions, wire.plain_instructions(stats.instructions)
    if placed.is_cover:
        placed.actions = () if plain == miss_path.instructions else None
    else:
        placed.actions = miss_path.read_actions(plain)
    return placed.actions != before
