"""Brings a switch's table to what the policy wants, through states that are all safe.

Work goes in rounds. A round is a set of flow-mods that are safe in any order and whichever of them
fail, and then a barrier. The next round is planned once that barrier is answered, from what the switch
has confirmed. A round may

- evict an entry that no entry in the switch depends on, and
- install an entry whose dependencies are all in the switch, into room that is already free.

Always, after every flow-mod: the switch holds the dependencies of all its entries, within its capacity.

The policy may run ahead by a few rounds. An entry that it drops before it was sent costs nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import count

from rulecache.openflow import wire
from rulecache.openflow.counters import Counters
from rulecache.openflow.flows import COOKIE, COOKIE_MASK, MISS_COOKIE, PINNED_PRIORITY, TOP_PRIORITY, Flow
from rulecache.openflow.outbox import Outbox
from rulecache.table.base import Table


class Installer:
    def __init__(
        self,
        table: Table,
        table_id: int,
        outbox: Outbox,
        counters: Counters,
        on_refusal: Callable[[Flow, wire.SwitchError], None],
    ) -> None:
        self._table = table
        self._table_id = table_id
        self._outbox = outbox
        self._counters = counters
        self._on_refusal = on_refusal
        self._cookies = count(COOKIE + 1)
        self.capacity = 0
        # In the switch, as far as it has confirmed.
        self.flows: dict[int, Flow] = {}
        self.pinned: list[Flow] = []
        self._leftovers: list[Flow] = []  # by falling priority
        # Still to do. The dicts are ordered sets.
        self._to_pin: list[Flow] = []  # by rising priority
        self._to_install: dict[int, None] = {}
        self._to_evict: dict[int, None] = {}
        # The round under way: its flow-mods by transaction id, their errors, and its barrier.
        self._adding: dict[int, Flow] = {}
        self._deleting: dict[int, Flow] = {}
        self._errors: dict[int, wire.SwitchError] = {}
        self.barrier: int | None = None
        self.by_cookie: dict[int, Flow] = {}  # also those on their way in, or whose last count is due

    def __len__(self) -> int:
        """The entries in the switch, the table-miss entry apart."""
        return len(self.flows) + len(self.pinned) + len(self._leftovers)

    @property
    def backlog(self) -> int:
        """The flow-mods still to be sent."""
        unfinished = len(self._leftovers) + len(self._to_pin) + len(self._to_install) + len(self._to_evict)
        return max(0, unfinished - len(self._adding) - len(self._deleting))

    def begin(self, capacity: int, leftovers: list[Flow], pinned: Table) -> None:
        """Remove what an earlier run left, then install the pinned flows, before any other work."""
        self.capacity = capacity
        self._leftovers = sorted(leftovers, key=lambda flow: -flow.priority)
        self._cookies = count(max((flow.cookie for flow in leftovers), default=COOKIE) + 1)
        flows = [self._new_flow(pinned, entry, PINNED_PRIORITY - depth) for entry, depth in pinned.depths()]
        self._to_pin = sorted(flows, key=lambda flow: flow.priority)

    def stop_pinning(self) -> None:
        self._to_pin.clear()

    def want(self, entries: Iterable[int], wanted: set[int]) -> None:
        """Note that these entries may have joined or left `wanted`."""
        flows, to_install, to_evict = self.flows, self._to_install, self._to_evict
        for entry in entries:
            if entry in wanted:
                if entry in flows:
                    to_evict.pop(entry, None)
                else:
                    to_install[entry] = None
            elif entry in flows:
                to_evict[entry] = None
            else:
                to_install.pop(entry, None)

    def send_round(self, limit: int) -> int:
        """Start a round of at most `limit` flow-mods, unless one is under way. Returns how many it has."""
        if self.barrier is not None or limit <= 0:
            return 0
        if self._leftovers:
            # Their dependencies are unknown, but a flow can only depend on flows of higher priority.
            deletes, adds = _last_priority(self._leftovers, limit), []
        elif self._to_pin:
            deletes, adds = [], _last_priority(self._to_pin, limit)
        else:
            deletes, adds = self._plan(limit)
        outbox, table_id = self._outbox, self._table_id
        for flow in deletes:
            xid = outbox.next_xid()
            self._deleting[xid] = flow
            outbox.append(wire.flow_delete(xid, table_id, flow.cookie, flow.priority, flow.match))
        for flow in adds:
            xid = outbox.next_xid()
            self._adding[xid] = flow
            if flow.cookie != MISS_COOKIE:  # a cover's packets are counted as misses
                self.by_cookie[flow.cookie] = flow
            outbox.append(
                wire.flow_add(xid, table_id, flow.cookie, flow.priority, flow.match, flow.instructions)
            )
        if deletes or adds:
            self.barrier = outbox.next_xid()
            outbox.append(wire.message(wire.BARRIER_REQUEST, self.barrier))
        return len(deletes) + len(adds)

    def on_error(self, xid: int, error: wire.SwitchError) -> bool:
        """Whether the error belongs to a flow-mod of this round."""
        if xid not in self._adding and xid not in self._deleting:
            return False
        self._errors[xid] = error
        return True

    def on_barrier(self, wanted: set[int]) -> list[Flow]:
        """End the round. Returns the flows that left the switch."""
        adding, deleting, errors = self._adding, self._deleting, self._errors
        self._adding, self._deleting, self._errors, self.barrier = {}, {}, {}, None
        gone = [flow for xid, flow in deleting.items() if xid not in errors]
        added = [flow for xid, flow in adding.items() if xid not in errors]
        for flow in gone:
            self._forget(flow)
        for flow in added:
            self._record(flow)
        self.want([flow.entry for flow in gone + added if flow.entry is not None], wanted)
        if wire.TABLE_FULL in errors.values():
            # The switch may have tried the installs before the evictions, so their room still counts.
            self.capacity = min(self.capacity, len(self) + len(gone))
        for xid, error in errors.items():
            if xid in adding:
                self.by_cookie.pop(adding[xid].cookie, None)
                self._on_refusal(adding[xid], error)
        return gone

    def _plan(self, limit: int) -> tuple[list[Flow], list[Flow]]:
        """The evictions and the installs of the next round."""
        adds = self._installable(min(limit, self.capacity - len(self)))
        deletes = [flow for flow in map(self.flows.__getitem__, self._to_evict) if not flow.dependents]
        return deletes[: limit - len(adds)], adds

    def _installable(self, limit: int) -> list[Flow]:
        ready: list[Flow] = []
        flows, table = self.flows, self._table
        for entry in self._to_install:
            if len(ready) >= limit:
                break
            needed = table.dependencies(entry)
            if not needed:
                ready.append(self._new_flow(table, entry, TOP_PRIORITY, entry))
            elif all(map(flows.__contains__, reversed(needed))):
                above = [flows[other] for other in needed]
                priority = min(flow.priority for flow in above) - 1
                ready.append(self._new_flow(table, entry, priority, entry, above))
        return ready

    def _new_flow(
        self, table: Table, entry: int, priority: int, key: int | None = None, above: list[Flow] | None = None
    ) -> Flow:
        instructions = wire.apply_actions(wire.encode_actions(table.outcome(entry).actions or ()))
        match = wire.encode_match(table.match(entry))
        return Flow(
            COOKIE | next(self._cookies) & ~COOKIE_MASK, priority, match, instructions, key, above or ()
        )

    def _record(self, flow: Flow) -> None:
        if flow.entry is None:
            self._to_pin.remove(flow)
            self.pinned.append(flow)
            return
        self._counters.installs += 1
        self._to_install.pop(flow.entry, None)
        self.flows[flow.entry] = flow
        for dependency in flow.dependencies:
            dependency.dependents += 1

    def _forget(self, flow: Flow) -> None:
        if flow.entry is None:
            self._leftovers.remove(flow)
            return
        self._counters.evictions += 1
        self._to_evict.pop(flow.entry, None)
        del self.flows[flow.entry]
        for dependency in flow.dependencies:
            dependency.dependents -= 1


def _last_priority(flows: list[Flow], limit: int) -> list[Flow]:
    """Up to `limit` flows from the end of a sorted list that share one priority."""
    return [flow for flow in flows[-limit:] if flow.priority == flows[-1].priority]
