"""The cache of one connected switch: tells the policy of traffic, and the installer of its choices."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator

from rulecache.caching import entries_of
from rulecache.config import MAX_CAPACITY, Settings
from rulecache.openflow import wire
from rulecache.openflow.budget import UNLIMITED, Budget
from rulecache.openflow.counters import Counters
from rulecache.openflow.cover_installer import CoverInstaller, depths_of
from rulecache.openflow.flows import COOKIE, COOKIE_MASK, MISS_COOKIE, Flow
from rulecache.openflow.installer import Installer
from rulecache.openflow.outbox import PACKET_OUT_XID, Outbox
from rulecache.openflow.tallies import Tallies
from rulecache.policies import Policy, find_policy
from rulecache.policies.cacheflow import CacheFlow
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.covers import cover_of, covered, is_cover
from rulecache.table.fields import PORT_BITS
from rulecache.table.full import FullTable
from rulecache.table.slices import Slices, slices_of

log = logging.getLogger("rulecache")

TABLE_ID = 0
_BAD_MATCH = 4
_MOST_REFUSED = 100_000


def _needs_covers(kind: type[Policy], entries: Table) -> bool:
    return issubclass(kind, CacheFlow) and kind.uses_covers and entries.has_dependencies


def make_policy(full: FullTable, settings: Settings, capacity: int) -> Policy:
    kind = find_policy(settings.policy)
    entries = entries_of(full, settings, kind.prefers_slices)
    if _needs_covers(kind, entries):
        depths_of(entries)  # slow on a large table, and may refuse it: better now than between packets
    return kind(entries, capacity, settings.alpha, settings.seed, settings.policy_options())


class Switch:
    def __init__(
        self, dpid: int, tallies: Tallies, settings: Settings, counters: Counters, outbox: Outbox, now: float
    ) -> None:
        self.dpid = dpid
        self.full = tallies.full
        self.tallies = tallies
        self.settings = settings
        self.counters = counters
        # Until the switch has said what it holds, there is no room to cache in.
        self.policy = make_policy(self.full, settings, 0)
        assert isinstance(self.policy.graph, Table)
        self.entries = self.policy.graph
        self.slices = self.entries if isinstance(self.entries, Slices) else None
        self._covers = _needs_covers(type(self.policy), self.entries)
        installer = CoverInstaller if self._covers else Installer
        self.installer = installer(self.entries, TABLE_ID, outbox, counters, self._on_refusal)
        self._outbox = outbox
        self._budget = Budget(settings.flow_mods_per_second, now)
        self._refused: set[int] = set()
        self._reported: set[object] = set()
        self._departed: tuple[list[Flow], list[Flow]] = [], []  # evicted before, and since, the last poll
        self._next_poll = now + settings.poll_interval
        self._poll: int | None = None

        self._table_size: int | None = None
        self._found: list[wire.FlowStats] = []
        self._miss_entry = outbox.next_xid()
        outbox.append(wire.set_config(outbox.next_xid()))
        outbox.append(
            wire.flow_add(self._miss_entry, TABLE_ID, MISS_COOKIE, 0, wire.MATCH_ALL, wire.TO_CONTROLLER)
        )
        outbox.append(wire.message(wire.BARRIER_REQUEST, outbox.next_xid()))
        self._survey = {outbox.next_xid(): wire.FLOW_STATS}  # the questions still to be answered
        if settings.capacity is None:
            self._survey[outbox.next_xid()] = wire.TABLE_FEATURES
        for xid, kind in self._survey.items():
            flows = kind == wire.FLOW_STATS
            outbox.append(
                wire.flow_stats_request(xid, TABLE_ID) if flows else wire.table_features_request(xid)
            )

    def on_misses(self, now: float, entries: list[int]) -> None:
        """Misses that were forwarded. The policy acts on them as far as the budget reaches."""
        self.counters.misses += len(entries)
        policy = self.policy
        policy.now += len(entries)
        cached, changed = policy.cached, policy.changed
        self._allow(now)
        allowance = UNLIMITED if policy.minds_budget else policy.allowance
        for entry in self._cacheable(entries) if self._refused else entries:
            if entry in cached:  # its install is under way
                policy.hit(entry)
            elif len(changed) < allowance and entry != UNMATCHED:
                policy.miss(entry)
        self._pass_on_changes()

    def _allow(self, now: float) -> None:
        self.policy.allowance = self._budget.available(now) - self.installer.backlog

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> None:
        self._allow(now)
        if kind == wire.FLOW_REMOVED:
            self._count(*wire.read_flow_removed(message))
        elif kind == wire.BARRIER_REPLY and xid == self.installer.barrier:
            self._departed[1].extend(self.installer.on_barrier(self.policy.cached))
        elif kind == wire.ERROR:
            self._on_error(xid, wire.read_error(message))
        elif kind == wire.MULTIPART_REPLY and xid == self._poll:
            self._on_counters(message)
        elif kind == wire.MULTIPART_REPLY and xid in self._survey:
            self._on_survey(xid, message)
        self._pass_on_changes()

    def tick(self, now: float) -> None:
        if self._survey:
            return
        self._budget.spend(self.installer.send_round(self._budget.available(now)))
        if now >= self._next_poll and self._poll is None:
            self._next_poll = now + self.settings.poll_interval
            self._poll = self._outbox.next_xid()
            self._outbox.append(wire.flow_stats_request(self._poll, TABLE_ID, COOKIE, COOKIE_MASK))

    def _on_survey(self, xid: int, reply: bytes) -> None:
        if self._survey[xid] == wire.FLOW_STATS:
            self._found += wire.read_flow_stats(reply)
        else:
            self._table_size = wire.read_table_sizes(reply).get(TABLE_ID, self._table_size)
        if not wire.has_more_parts(reply):
            self._answered(xid)

    def _answered(self, xid: int) -> None:
        del self._survey[xid]
        if self._survey:
            return
        found, self._found = self._found, []
        leftovers = [
            Flow(flow.cookie, flow.priority, *wire.split_flow_body(flow.body))
            for flow in found
            if flow.cookie & COOKIE_MASK == COOKIE and (flow.cookie != MISS_COOKIE or flow.priority)
        ]
        capacity = self.settings.capacity
        if capacity is None:
            if not self._table_size:
                self._report("size", "does not tell its table's size; filling it until it refuses")
            capacity = max(0, (self._table_size or MAX_CAPACITY) - (len(found) - len(leftovers)))
        self.installer.begin(capacity, leftovers, self.full.pinned)
        if capacity < len(self.full.pinned):
            self._report("pinned", f"has room for {capacity} entries, too few for the pinned flows")
            self.installer.stop_pinning()
        self.policy.restart((), max(0, capacity - len(self.full.pinned)))
        log.info("switch %d: caching up to %d entries with %s", self.dpid, capacity, self.policy.name)

    def _on_counters(self, reply: bytes) -> None:
        if not wire.has_more_parts(reply):
            self._poll = None
            # A flow's last count comes some time after its eviction, or never.
            for flow in self._departed[0]:
                self.installer.by_cookie.pop(flow.cookie, None)
            self._departed = self._departed[1], []
        for stats in wire.read_flow_stats(reply):
            self._count(stats.cookie, stats.packets, stats.octets)
        if self._poll is None:
            self.policy.polled()

    def _count(self, cookie: int, packets: int, octets: int) -> None:
        flow = self.installer.by_cookie.get(cookie)
        if flow is None or packets <= flow.packets:
            return
        hits, flow.packets = packets - flow.packets, packets
        self.counters.hits += hits
        self.policy.now += hits
        if flow.entry is None:
            return
        if flow.tally is None:
            flow.tally = self.tallies[flow.entry if self.slices is None else self.slices.winner(flow.entry)]
        flow.tally.packets += hits
        flow.tally.octets += octets - flow.octets
        flow.octets = octets
        if flow.entry in self.policy.cached:
            self.policy.hit(flow.entry, hits)

    def _on_error(self, xid: int, error: wire.SwitchError) -> None:
        self.counters.errors += 1
        if self.installer.on_error(xid, error):
            return
        if xid == self._poll:
            self._poll = None
        what = {PACKET_OUT_XID: "a packet-out", self._miss_entry: "the table-miss entry"}.get(
            xid, "a request"
        )
        self._report((what, error), f"refused {what}: {error}")
        if xid in self._survey:
            self._answered(xid)

    def _on_refusal(self, flow: Flow, error: wire.SwitchError) -> None:
        policy, installer = self.policy, self.installer
        if flow.entry is None:
            # Every entry stands below the pinned flows, so none is safe without them.
            self._report("pinned", f"refused a pinned flow: {error}; the controller forwards all traffic")
            installer.stop_pinning()
            policy.restart((), 0)
        elif error == wire.TABLE_FULL:
            self._report((error, installer.capacity), f"table full; the capacity is now {installer.capacity}")
            policy.restart(installer.flows, installer.capacity - len(installer.pinned))
        else:
            self._explain_refusal(covered(flow.entry), error)
            if len(self._refused) >= _MOST_REFUSED:
                self._refused.clear()
            self._refused.add(flow.entry)
            if self._covers:  # an entry and its cover have one match
                self._refused.add(cover_of(flow.entry))
            policy.restart(self._keepable(), policy.capacity)
        self._pass_on_changes()

    def _explain_refusal(self, entry: int, error: wire.SwitchError) -> None:
        mask = self.entries.match(entry).mask
        masked_port = error.type == _BAD_MATCH and any(0 != mask & port != port for port in PORT_BITS)
        if masked_port and self.slices is not None:
            if "exact ports" not in self._reported:
                self.slices = slices_of(self.full, self.settings.merge, exact_ports=True)
            self._report("exact ports", f"refused a masked port: {error}; slices now match ports exactly")
            return
        line = self.entries.line(entry)
        way_out = ". With --entries slices, port ranges need no masks" if masked_port else ""
        self._report(line, f"refused the rule of line {line}: {error}; the controller serves it{way_out}")

    def _cacheable(self, entries: Iterable[int]) -> Iterator[int]:
        """Those that need no entry that the switch has refused."""
        closures = self.policy.closures
        return (
            entry for entry in entries if entry != UNMATCHED and self._refused.isdisjoint(closures[entry])
        )

    def _keepable(self) -> Iterable[int]:
        """The cache without what the switch has refused, and without what needs that."""
        if not self._covers:
            return list(self._cacheable(self.policy.cached))
        allowed = self.policy.cached - self._refused
        kept = set(filter(is_cover, allowed))
        for entry in sorted(allowed - kept, key=self.entries.rank):
            if all(one in kept or cover_of(one) in kept for one in self.entries.dependencies(entry)):
                kept.add(entry)
        return kept

    def _pass_on_changes(self) -> None:
        policy = self.policy
        if self._refused and not self._refused.isdisjoint(policy.cached.intersection(policy.changed)):
            policy.restart(self._keepable(), policy.capacity)
        self.installer.want(policy.changed, policy.cached)
        policy.changed.clear()

    def _report(self, subject: object, text: str) -> None:
        """Warn, once for each subject."""
        if subject not in self._reported:
            self._reported.add(subject)
            log.warning("switch %d: %s", self.dpid, text)
