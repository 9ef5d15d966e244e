"""Reads what a switch's table holds: on connecting, and from time to time to check our view of it."""

from __future__ import annotations

from collections.abc import Iterable

from rulecache.openflow import wire
from rulecache.openflow.flows import COOKIE, COOKIE_MASK, MISS_COOKIE, Flow
from rulecache.openflow.hits import is_kept
from rulecache.openflow.outbox import Outbox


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
