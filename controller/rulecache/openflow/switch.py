"""One connected switch: carries traffic to its cache, choices to the installer, and refusals back.

Whenever the flows in the switch may not be what the installer takes them for (on connecting, after the
table changed, after someone else touched them), `_adopt` judges them all against the table anew.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from rulecache.cache.choice import Cache
from rulecache.cache.counters import Counters
from rulecache.cache.cover_planner import CoverInstaller
from rulecache.cache.pacing import Budget, InstallDelay, Retry
from rulecache.cache.placed import MISS_COOKIE, SPILL_COOKIE, TOP_PRIORITY, Flow
from rulecache.cache.planner import FlowMod, Installer
from rulecache.cache.room import Room
from rulecache.openflow import wire
from rulecache.openflow.audit import Audit, Survey
from rulecache.openflow.datapath import Notices
from rulecache.openflow.hits import HitCounter
from rulecache.openflow.miss_path import MissEntry
from rulecache.openflow.parsing import Parsing
from rulecache.openflow.rounds import DATAPATH_SECONDS, Rounds
from rulecache.openflow.wire import description
from rulecache.openflow.wire.outbox import PACKET_OUT_XID, QUIET_XID, Outbox
from rulecache.policies import Policy
from rulecache.settings.options import MAX_CAPACITY, Settings
from rulecache.table.covers import covered, is_cover
from rulecache.table.edits import Applied

if TYPE_CHECKING:
    from rulecache.cache.live_table import ServedTable
    from rulecache.openflow.spill.outlet import Outlet

log = logging.getLogger("rulecache")

SILENCE_SECONDS = 60  # a switch that owes an answer for so long is given up
_FEW_EDITS = 32
_WAY_TO_APPS = "With --default controller, applications get the packets that no rule matches"
_BLIND = "it keeps no packet counters for its entries, so the policy hears of misses alone"


class Switch:
    def __init__(
        self,
        dpid: int,
        served: ServedTable,
        settings: Settings,
        counters: Counters,
        outbox: Outbox,
        now: float,
        earlier: Switch | None = None,
    ) -> None:
        self.dpid = dpid
        self.served = served
        self.settings = settings
        self.counters = counters
        self.notices = Notices(dpid)
        self.kept = 0  # the entries that were found right on connecting
        self.spill: Outlet | None = None
        self.has_buffers = False  # whether it was seen to keep a missed frame
        self._budget = Budget(settings.flow_mods_per_second, now)
        self._rounds = Rounds(outbox, settings.table_id, settings.settle)
        self._hits = HitCounter(outbox, settings.table_id, settings.poll_interval, now, self._on_hits)
        self._delay = InstallDelay(now, counters.hits + counters.misses)
        self._earlier_hits: HitCounter | None = (earlier._earlier_hits or earlier._hits) if earlier else None
        self._retry = Retry()
        self._known_faults: list[str] = []
        self._surveyed = False
        self._removed: set[int] = set()  # the cookies reported gone during the round under way
        # What has happened to the table since the cache last caught up with it.
        self.table_version = 0
        self._edits: list[Applied] = []
        self._replaced = self._must_judge = False
        self._other_half: Callable[[], None] | None = None
        self._flushed = True  # whether a barrier has followed all that was sent under an older table
        self._obeys_at = math.inf

        self.parsing = Parsing(dpid, outbox, now)
        self._description_xid = outbox.next_xid()
        outbox.append(description.request(self._description_xid))
        self._bundle_probe = outbox.next_xid() if settings.bundles and not settings.settle else None
        if self._bundle_probe:
            outbox += wire.bundle_probe(self._bundle_probe)
        self._rounds.ready_at = now + settings.settle  # for what an earlier connection left under way
        # The table is read first, to show whose table-miss entry ours replaces.
        outbox.barrier()
        self.audit = Audit(outbox, settings, now)
        outbox.barrier()
        self.miss_entry = MissEntry(outbox, settings, self.notices)
        outbox.barrier()

        self.cache = Cache(served.full, settings)
        entries = self.cache.entries
        self.installer = (
            CoverInstaller(entries, self.miss_entry) if self.cache.uses_covers else Installer(entries)
        )
        self._room = Room(self.cache, self.installer, self.notices, len(served.full.pinned))

    @property
    def policy(self) -> Policy:
        return self.cache.policy

    @property
    def warnings(self) -> list[str]:
        """What an operator should know of this switch for as long as it is connected."""
        return self._known_faults + [_BLIND] * self._hits.is_blind

    def obeys(self, now: float) -> bool:
        """Whether every packet from now on gets the present table's actions."""
        return now >= self._obeys_at and (self.spill is None or self.spill.obeys(now))

    def is_silent(self, now: float) -> bool:
        since = self.audit.began if self.audit.survey else self._rounds.began if self._rounds.barrier else now
        if self._hits.poll is not None:
            since = min(since, self._hits.asked_at)
        return now - since > SILENCE_SECONDS

    def on_table(self, applied: Applied | None) -> None:
        """The table was edited so; or replaced."""
        if applied is None:
            self._replaced = True
        else:
            self._edits.append(applied)
        if self._other_half:  # begin again, and judge every flow whatever the edits seem to touch
            self._other_half, self._must_judge = None, True
        self.table_version += 1
        self.cache.use_table(self.served.full)
        self._flushed, self._obeys_at = False, math.inf

    def on_misses(self, now: float, entries: list[int]) -> None:
        """Misses that were forwarded."""
        self.counters.misses += len(entries)
        if self.spill:
            self.spill.sampling.misses += len(entries)
            self.spill.sampling.told += len(entries)
        self.tell_policy(now, entries)

    def tell_policy(self, now: float, missed: list[int]) -> None:
        if self._policy_may_act(now):
            self.cache.on_misses(missed)
            self._pass_on_changes()

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> None:
        if self.spill and self.spill.on_message(now, kind, xid, message):
            return
        may_act = self._policy_may_act(now)
        if kind == wire.FLOW_REMOVED:
            self._on_removed(*wire.read_flow_removed(message))
        elif kind == wire.BARRIER_REPLY and xid == self._rounds.barrier:
            self._on_barrier(now)
        elif kind == wire.ERROR:
            self._on_error(now, xid, wire.read_error(message))
        elif kind == wire.EXPERIMENTER and xid == self._bundle_probe:
            self._rounds.has_bundles = True
        elif kind == wire.MULTIPART_REPLY and xid == self._description_xid:
            self._known_faults = description.known_faults(message)
            for fault in self._known_faults:
                self.notices.once(fault, fault)
        elif kind == wire.MULTIPART_REPLY and xid == self._hits.poll:
            self._hits.on_reply(message)
            if self._hits.is_blind:
                self.notices.once(_BLIND, _BLIND)
            if may_act and self._hits.poll is None:
                self._delay.on_poll(now, self.counters.hits + self.counters.misses)
                self.policy.options = self.policy.options._replace(delay=self._delay.packets)
                self.policy.polled()
        elif kind == wire.MULTIPART_REPLY and (survey := self.audit.awaits(xid)):
            survey.on_reply(xid, message)
        if may_act:
            self._pass_on_changes()

    def tick(self, now: float) -> None:
        audit, installer = self.audit, self.installer
        if self.spill:
            settled = self._surveyed and self._rounds.is_idle(now)
            self.spill.tick(now, settled and len(installer) <= installer.capacity, self._is_pinned)
        if audit.survey and not audit.survey.waiting:
            self._on_survey(now, audit.survey)
        if self._surveyed:
            self._hits.tick(now)
        if audit.survey or not self._rounds.is_idle(now):
            return
        if self._surveyed:
            if not self._catch_up():
                return
            if self._retry.is_due(now):
                self._forget_refusals()
        if not audit.begin_if_due(now, self.obeys(now), not self._surveyed) and self._surveyed:
            self._send_round(now)

    @property
    def _is_pinned(self) -> bool:
        return len(self.installer.pinned) == len(self.served.full.pinned)

    def _policy_may_act(self, now: float) -> bool:
        self.policy.allowance = self._budget.available(now) - self.installer.backlog
        return not (self._edits or self._replaced)

    def _on_hits(self, flow: Flow, hits: int) -> None:
        self.counters.hits += hits
        told = self.spill.sampling.thin(hits) if self.spill else hits
        if told and not (self._edits or self._replaced) and self._holds(flow):
            self.cache.on_hits(flow.entry, told)

    def _holds(self, flow: Flow) -> bool:
        return (
            flow in self.installer.pinned
            if flow.entry is None
            else self.installer.flows.get(flow.entry) is flow
        )

    def _pass_on_changes(self) -> None:
        self.installer.want(self.cache.take_changes(), self.policy.cached)

    # Rounds of flow-mods.

    def _send_round(self, now: float) -> None:
        installer = self.installer
        if self.spill and not self._is_pinned and not self.spill.is_off(now):
            return  # pinning starts by emptying the table, and a software switch knows no pinned flows
        self._room.probe(now)
        if self.spill and (shortfall := self.spill.take_shortfall()):
            self._room.on_full(now, -shortfall)
        if self._flushed and self._obeys_at == math.inf and not installer.is_behind:
            self._obeys_at = now + DATAPATH_SECONDS
        sent = self._rounds.send(now, installer, self._budget.available(now), even_if_empty=not self._flushed)
        self._flushed = True
        self._budget.spend(len(sent))
        added = [flow for command, flow, _ in sent if command == "add"]
        self._hits.watch(added)
        self._tie_to_rules(added)

    def _on_barrier(self, now: float) -> None:
        if (ended := self._rounds.on_barrier(now)) is None:
            return
        done, undone, refused, spare = ended
        if done:
            self._delay.on_round(self._rounds.ready_at - self._rounds.began)
        evicted = [flow for command, flow, _ in done if command == "delete"]
        self.counters.evictions += sum(flow.priority <= TOP_PRIORITY for flow in evicted)
        installs = sum(command != "delete" and flow.entry is not None for command, flow, _ in done)
        self.counters.installs += installs
        self.counters.install_delay.observe(now - self._rounds.began + self.settings.settle, installs)
        self._hits.release([*evicted, *(flow for command, flow, _ in undone if command == "add")])
        self.audit.suspicious |= any(flow.cookie in self._removed for _, flow, _ in undone)
        self._removed.clear()
        if not undone:
            return
        self.installer.take_back(undone, self.policy.cached)
        if self._edits or self._replaced:
            return  # they were of an older table. If the switch minds the new entries too, it will say so
        for flow_mod, error in refused:
            if error != wire.TABLE_FULL or flow_mod.flow.entry is None:
                self._retry.on_refusal(now)
                self._on_refusal(flow_mod, error)
        if any(error == wire.TABLE_FULL for _, error in refused):
            # The switch may have tried the installs before the evictions, so their room still counts.
            spare = len(evicted)
        if spare is not None:
            self._room.on_full(now, spare)

    def _on_refusal(self, flow_mod: FlowMod, error: wire.SwitchError) -> None:
        command, flow, _ = flow_mod
        if command == "delete":
            self.notices.once((command, error), f"refused to remove an entry: {error}; trying on")
        elif flow.entry is None:
            self.notices.once(
                "pinned", f"refused a pinned flow: {error}; the controller forwards all traffic"
            )
            self._room.stop_caching()
        else:
            if self.notices.refused(self.cache, covered(flow.entry), error):
                self.cache.match_ports_exactly()
                self.installer.table = self.cache.entries
            self.cache.refuse(flow.entry)

    def _forget_refusals(self) -> None:
        self.cache.refused.clear()
        self.miss_entry.retry()
        if self._room.resume_caching():
            self._adopt(self.installer.present())
            self._room.restart_policy()

    def _on_error(self, now: float, xid: int, error: wire.SwitchError) -> None:
        if xid in (QUIET_XID, self._bundle_probe, self._description_xid):
            return
        self.counters.errors += 1
        if self._rounds.on_error(xid, error) or self.miss_entry.on_error(xid, error):
            if self.miss_entry.is_refused:
                self._retry.on_refusal(now)
            return
        if xid == self._hits.poll:
            self._hits.end_poll()
        elif survey := self.audit.awaits(xid):
            survey.on_error(xid)
        what = "a packet-out" if xid == PACKET_OUT_XID else "a request"
        self.notices.once((what, error), f"refused {what}: {error}")

    # Judging the flows anew.

    def _catch_up(self) -> bool:
        """Half of the work, so that misses are answered in between. Returns whether all is done."""
        if self._other_half:
            self._other_half()
            self._edits, self._other_half = [], None
            self._replaced = self._must_judge = False
        elif self._replaced and self.cache.slices is None:
            self.installer.table = self.cache.entries
            self._adopt(self.installer.present())
            self._other_half = self._room.restart_policy
        elif self._edits or self._replaced:
            self.installer.table, batch = self.cache.entries, Applied.join(self._edits)
            if self._replaced or self._must_judge or self._is_touched(batch):
                self.cache.revise(batch)
                self._other_half = self._judge_again
            else:
                if self.cache.slices is None:
                    self.cache.revise(batch)
                self._edits = []
                self._pass_on_changes()
        return self._other_half is None

    def _judge_again(self) -> None:
        self._adopt(self.installer.present())
        self._pass_on_changes()

    def _is_touched(self, batch: Applied) -> bool:
        """Most edits of a routing table concern nothing that is cached, and this is quicker than judging."""
        if len(batch) > _FEW_EDITS or self.cache.uses_covers:  # covers' priorities follow the whole graph
            return True
        changed = list(map(self.served.full.table.match, batch.entries()))
        flows = self.installer.flows
        regions = [flow.region for flow in flows.values() if flow.region]
        regions += map(self.cache.entries.match, self.policy.cached.difference(flows))
        return any(any(map(match.overlaps, regions)) for match in changed)

    def _adopt(self, flows: list[Flow]) -> None:
        installer = self.installer
        installer.adopt(flows, self.cache.entries, self.served.full.pinned)
        if self._room.pinning_failed:
            installer.stop_pinning()
        installer.want({*installer.flows, *self.policy.cached}, self.policy.cached)
        self._tie_to_rules(list(installer.flows.values()))

    def _tie_to_rules(self, flows: list[Flow]) -> None:
        for flow in flows:
            if flow.entry is not None and not is_cover(flow.entry):
                flow.tally = self.served.tallies[self.cache.rule_entry(flow.entry)]

    def _on_removed(self, cookie: int, packets: int, octets: int) -> None:
        flow = self._hits.on_removed(cookie, packets, octets)
        if flow is None:  # a survey may have just listed it
            self.audit.suspicious |= cookie == MISS_COOKIE or self.audit.survey is not None
        elif self._holds(flow) or self.installer.is_outdated(flow):
            self.audit.suspicious = True
        elif self._rounds.barrier:
            self._removed.add(cookie)

    def _on_survey(self, now: float, survey: Survey) -> None:
        self.audit.end(now)
        if survey.failed:
            # Unknown flows of ours could shadow new ones, so nothing may be installed.
            self.notices.once("survey", "does not tell what its table holds; asking again")
            return
        if other := survey.other_miss_entry:
            whose = f"another application's table-miss entry (cookie {other.cookie:#x})"
            self.notices.once(("miss entry", other.cookie), f"had {whose}; ours replaces it. {_WAY_TO_APPS}")
        if not self._surveyed and self.audit.began < self._rounds.ready_at:
            self.audit.suspicious = True  # it was read before it had settled
            return
        while self._surveyed and not self._catch_up():
            pass
        self.notices.foreign(survey.foreign, self.served.full)
        if self.spill:  # which looks after its own entries
            survey.ours = [stats for stats in survey.ours if stats.cookie != SPILL_COOKIE]
        believed = self.installer.present()
        flows, differences = survey.compare(believed)
        self._hits.release(set(believed).difference(flows))
        self._hits.watch(flows)
        if not self._surveyed:
            self._begin(now, survey, flows)
        elif differences := differences + self.miss_entry.mend(survey.miss_entry):
            self.counters.repairs += differences
            log.warning(
                "switch %d: %d entries were changed by someone else; repairing", self.dpid, differences
            )
            self._adopt(flows)

    def _begin(self, now: float, survey: Survey, flows: list[Flow]) -> None:
        self._surveyed, self._edits, self._replaced = True, [], False
        most = self.settings.capacity or max(0, (survey.table_size or MAX_CAPACITY) - len(survey.foreign) - 1)
        if self.settings.capacity is None and not survey.table_size:
            self.notices.once("size", "does not tell its table's size; filling it until it refuses")
        self._room.open(self.spill.reserve(most) if self.spill else most)
        if self._earlier_hits:
            self._hits.go_on_from(self._earlier_hits)
            self._earlier_hits = None
        self._adopt(flows)
        self._room.restart_policy()
        self.kept = len(self.policy.cached)
        log.info(
            "switch %d: caching up to %d entries with %s; kept %d of the %d found",
            self.dpid,
            self.installer.capacity,
            self.policy.name,
            self.kept + len(self.installer.pinned),
            len(flows),
        )
