"""Learns a switch's hits from its flow counters."""

from __future__ import annotations

from collections.abc import Iterable

from rulecache.cache.placed import Placed
from rulecache.openflow import wire
from rulecache.openflow.wire.cookies import COOKIE, COOKIE_MASK, cookie_of
from rulecache.openflow.wire.outbox import Outbox

# All ones stands for a counter that the switch does not keep. Some switches have counters of 32 bits.
_NOT_KEPT = (2**64 - 1, 2**32 - 1)
_MOST_PACKETS = 2**28  # between two readings. A counter that fell further than this explains was reset


def is_kept(counter: int, before: int = 0) -> bool:
    """All ones is a true count only if the reading before was near it."""
    return counter not in _NOT_KEPT or 0 <= counter - before <= _MOST_PACKETS


def packets_since(before: int, now: int) -> int:
    """What a packet counter has counted between two readings, both of them kept."""
    grown = _grown(before, now)
    return grown if now >= before or grown <= _MOST_PACKETS else 0


def _grown(before: int, now: int) -> int:
    return now - before if now >= before else (now - before) % (2**32 if before < 2**32 else 2**64)


class HitCounter:
    def __init__(self, outbox: Outbox, table_id: int, interval: float, now: float) -> None:
        self._outbox = outbox
        self._table_id = table_id
        self._interval = interval
        self._next_poll = now + interval
        self.poll: int | None = None  # the transaction id of the one under way
        self.asked_at = now
        self.is_blind = False  # whether the switch was seen not to count an entry's packets
        self.flows: dict[int, Placed] = {}  # by cookie
        # A flow's last count comes some time after its eviction, or never. It is kept for two polls.
        self._departed: tuple[list[Placed], list[Placed]] = [], []

    def watch(self, flows: Iterable[Placed]) -> None:
        self.flows.update((cookie_of(flow), flow) for flow in flows)

    def go_on_from(self, earlier: HitCounter) -> None:
        """What the switch counted since the last poll of an earlier connection is still to be told."""
        for cookie, flow in self.flows.items():
            old = earlier.flows.get(cookie)
            if old and old.content == flow.content and old.packets <= flow.packets:
                flow.packets, flow.octets = old.packets, old.octets

    def release(self, flows: Iterable[Placed]) -> None:
        self._departed[1].extend(flows)

    def tick(self, now: float) -> None:
        if now >= self._next_poll and self.poll is None:
            self._next_poll, self.poll = now + self._interval, self._outbox.next_xid()
            self.asked_at = now
            self._outbox.append(wire.flow_stats_request(self.poll, self._table_id, COOKIE, COOKIE_MASK))

    def on_reply(self, reply: bytes) -> Iterable[tuple[Placed, int]]:
        if not wire.has_more_parts(reply):
            self.end_poll()
        counts = (self.count(each.cookie, each.packets, each.octets) for each in wire.read_flow_stats(reply))
        return filter(None, counts)

    def end_poll(self) -> None:
        self.poll = None
        for flow in self._departed[0]:
            self.flows.pop(cookie_of(flow), None)
        self._departed = self._departed[1], []

    def count(self, cookie: int, packets: int, octets: int) -> tuple[Placed, int] | None:
        """Adds a reading to its rule's counts. Returns the entry and its new hits, if it has any."""
        flow = self.flows.get(cookie)
        if flow is None or (packets == flow.packets and octets == flow.octets) or flow.is_cover:
            return None
        hits = more_octets = 0
        if is_kept(packets, flow.packets):
            hits, flow.packets = packets_since(flow.packets, packets), packets
        else:
            self.is_blind = True
        if is_kept(octets, flow.octets):
            # Bytes wrap long before packets do. If they fell and no packet came, both were reset.
            more_octets = _grown(flow.octets, octets) if hits or octets >= flow.octets else 0
            flow.octets = octets
        if flow.tally is not None:
            flow.tally.packets += hits
            flow.tally.octets += more_octets
        return (flow, hits) if hits else None

    def forget(self, cookie: int) -> Placed | None:
        """Its last counts were final, whatever a reply that was already on its way may say."""
        return self.flows.pop(cookie, None)
