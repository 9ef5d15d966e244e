"""The OpenFlow back end of one cache: makes one flow table obey it, and tells it what happens there.

Steps go out in `rounds`, hits come in by `hits`, and the `audit` reads what the table really holds. Only one
round or survey is under way at a time.
"""

from __future__ import annotations

import logging
import math

from rulecache.cache.cache import Cache
from rulecache.cache.placed import Placed
from rulecache.openflow import wire
from rulecache.openflow.audit import Audit, Survey
from rulecache.openflow.hits import HitCounter
from rulecache.openflow.miss_path import MissPath
from rulecache.openflow.rounds import DATAPATH_SECONDS, Rounds
from rulecache.openflow.wire.cookies import MISS_COOKIE
from rulecache.openflow.wire.outbox import Outbox
from rulecache.settings.options import MAX_CAPACITY

log = logging.getLogger("rulecache")

SILENCE_SECONDS = 60  # a switch that owes an answer for so long is given up


class FlowTable:
    def __init__(
        self, outbox: Outbox, cache: Cache, miss_path: MissPath, now: float, earlier: FlowTable | None
    ) -> None:
        """`earlier` is the same table as it was on the last connection."""
        settings = cache.settings
        self.cache = cache
        self.miss_path = miss_path
        self.rounds = Rounds(outbox, settings.table_id, settings.settle, miss_path.instructions_of)
        self.rounds.ready_at = now + settings.settle  # for what an earlier connection left under way
        self.hits = HitCounter(outbox, settings.table_id, settings.poll_interval, now)
        self._earlier_hits: HitCounter | None = (earlier._earlier_hits or earlier.hits) if earlier else None
        self._removed: set[Placed] = set()  # reported gone during the round under way
        self._flushed_version = 0  # of the table: a barrier has followed all that was sent under older ones
        self._obeys_at = math.inf  # that version
        # The table is read first, to show whose table-miss entry ours replaces.
        outbox.barrier()
        self.audit = Audit(outbox, settings, now)
        outbox.barrier()
        miss_path.install()
        outbox.barrier()

    def obeys(self, now: float) -> bool:
        """Whether every packet from now on gets the present table's actions."""
        is_flushed = self._flushed_version == self.cache.table_version
        return is_flushed and now >= self._obeys_at and self.miss_path.obeys(now)

    def is_silent(self, now: float) -> bool:
        since = self.audit.began if self.audit.survey else self.rounds.began if self.rounds.barrier else now
        if self.hits.poll is not None:
            since = min(since, self.hits.asked_at)
        return now - since > SILENCE_SECONDS

    def tick(self, now: float) -> None:
        audit, cache = self.audit, self.cache
        self.miss_path.tick(now, cache.is_open and self.rounds.is_idle(now))
        if audit.survey and not audit.survey.waiting:
            self._on_survey(now, audit.survey)
        if cache.is_open:
            self.hits.tick(now)
        if audit.survey or not self.rounds.is_idle(now) or (cache.is_open and not cache.advance(now)):
            return
        surveys = audit.begin_if_due(now, self.obeys(now), is_first=not cache.is_open)
        if cache.is_open and not surveys and self.miss_path.allows_round(now):
            self._send_round(now)

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> None:
        if self.miss_path.on_message(now, kind, xid, message):
            return
        if kind == wire.FLOW_REMOVED and message[19] == self.cache.settings.table_id:
            self._on_removed(now, *wire.read_flow_removed(message))
        elif kind == wire.BARRIER_REPLY and xid == self.rounds.barrier:
            self._on_barrier(now)
        elif kind == wire.MULTIPART_REPLY and xid == self.hits.poll:
            hits = self.miss_path.hits_among(self.hits.on_reply(message))
            self.cache.on_counts(now, hits, are_all=self.hits.poll is None)
        elif kind == wire.MULTIPART_REPLY and (survey := self.audit.awaits(xid)):
            survey.on_reply(xid, message)

    def on_error(self, now: float, xid: int, error: wire.SwitchError) -> bool:
        """Whether it was dealt with, and need not be logged."""
        if xid == self.hits.poll:
            self.hits.end_poll()
        elif survey := self.audit.awaits(xid):
            survey.on_error(xid)
        return self.rounds.on_error(xid, error) or self.miss_path.on_error(now, xid, error)

    def _send_round(self, now: float) -> None:
        cache, is_flushed = self.cache, self._flushed_version == self.cache.table_version
        if not is_flushed:
            self._flushed_version, self._obeys_at = cache.table_version, math.inf
        elif self._obeys_at == math.inf and not cache.planner.is_behind:
            self._obeys_at = now + DATAPATH_SECONDS
        steps = self.rounds.send(now, cache.plan, even_if_empty=not is_flushed)
        self.hits.watch(step.placed for step in steps if step.command == "add")

    def _on_barrier(self, now: float) -> None:
        if (ended := self.rounds.on_barrier(now)) is None:
            return
        self.hits.release(step.placed for step in ended.done if step.command == "delete")
        self.hits.release(step.placed for step in ended.undone if step.command == "add")
        self.audit.suspicious |= any(step.placed in self._removed for step in ended.undone)
        self._removed.clear()
        self.cache.on_ended(now, ended)

    def _on_removed(self, now: float, cookie: int, packets: int, octets: int) -> None:
        if hits := self.hits.count(cookie, packets, octets):
            self.cache.on_counts(now, self.miss_path.hits_among([hits]), are_all=False)
        placed = self.hits.forget(cookie)
        if placed is None:  # a survey may have just listed it
            self.audit.suspicious |= cookie == MISS_COOKIE or self.audit.survey is not None
        elif self.cache.planner.holds(placed) or self.cache.planner.is_outdated(placed):
            self.audit.suspicious = True
        elif self.rounds.barrier:
            self._removed.add(placed)

    def _on_survey(self, now: float, survey: Survey) -> None:
        cache = self.cache
        self.audit.end(now)
        if survey.failed:
            # Unknown flows of ours could shadow new ones, so nothing may be installed.
            cache.notices.once("survey", "does not tell what its table holds; asking again")
            return
        survey.warn_of_others(cache.notices, cache.live.full)
        if not cache.is_open and self.audit.began < self.rounds.ready_at:
            self.audit.suspicious = True  # it was read before it had settled
            return
        while cache.is_open and not cache.catch_up():
            pass
        believed = cache.planner.present()
        found, differences = survey.compare(believed, self.miss_path)
        self.hits.release(set(believed).difference(found))
        self.hits.watch(found)
        if not cache.is_open:
            self._open(survey, found)
        elif differences := differences + self.miss_path.mend(survey.miss_entry):
            cache.counters.repairs += differences
            text = "switch %d: %d entries were changed by someone else; repairing"
            log.warning(text, cache.dpid, differences)
            cache.adopt(found)

    def _open(self, survey: Survey, found: list[Placed]) -> None:
        capacity = self.cache.settings.capacity
        if capacity is None and not survey.table_size:
            self.cache.notices.once("size", "does not tell its table's size; filling it until it refuses")
        room = capacity or max(0, (survey.table_size or MAX_CAPACITY) - len(survey.foreign) - 1)
        if self._earlier_hits:
            self.hits.go_on_from(self._earlier_hits)
            self._earlier_hits = None
        self.cache.open(self.miss_path.reserve(room), found)
