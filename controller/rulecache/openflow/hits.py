"""Learns a switch's hits from its flow counters."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from rulecache.openflow import wire
from rulecache.openflow.flows import COOKIE, COOKIE_MASK, Flow, sends_misses
from rulecache.openflow.outbox import Outbox


class HitCounter:
    def __init__(
        self, outbox: Outbox, table_id: int, interval: float, now: float, on_hits: Callable[[Flow, int], None]
    ) -> None:
        self._outbox = outbox
        self._table_id = table_id
        self._interval = interval
        self._on_hits = on_hits
        self._next_poll = now + interval
        self.poll: int | None = None  # the transaction id of the one under way
        self.asked_at = now
        self.flows: dict[int, Flow] = {}  # by cookie
        # A flow's last count comes some time after its eviction, or never. It is kept for two polls.
        self._departed: tuple[list[Flow], list[Flow]] = [], []

    def watch(self, flows: Iterable[Flow]) -> None:
        self.flows.update((flow.cookie, flow) for flow in flows)

    def release(self, flows: Iterable[Flow]) -> None:
        self._departed[1].extend(flows)

    def tick(self, now: float) -> None:
        if now >= self._next_poll and self.poll is None:
            self._next_poll, self.poll = now + self._interval, self._outbox.next_xid()
            self.asked_at = now
            self._outbox.append(wire.flow_stats_request(self.poll, self._table_id, COOKIE, COOKIE_MASK))

    def on_reply(self, reply: bytes) -> None:
        if not wire.has_more_parts(reply):
            self.end_poll()
        for stats in wire.read_flow_stats(reply):
            self.count(stats.cookie, stats.packets, stats.octets)

    def end_poll(self) -> None:
        self.poll = None
        for flow in self._departed[0]:
            self.flows.pop(flow.cookie, None)
        self._departed = self._departed[1], []

    def count(self, cookie: int, packets: int, octets: int) -> None:
        flow = self.flows.get(cookie)
        if flow is None or packets <= flow.packets or sends_misses(cookie):
            return
        hits = packets - flow.packets
        if flow.tally is not None:
            flow.tally.packets += hits
            flow.tally.octets += octets - flow.octets
        flow.packets, flow.octets = packets, octets
        self._on_hits(flow, hits)
