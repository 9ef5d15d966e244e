"""Brings a switch's table to what the policy wants, through states that are all safe.

Work goes in steps. A step is a set of flow-mods that are safe in any order and whichever of them fail:

- evict an entry that no entry in the switch depends on, and
- install an entry whose dependencies are all in the switch, into room that is already free.

Always, after every flow-mod: the switch holds the dependencies of all its entries, within its capacity.

While the switch holds flows of an older table, nothing is installed, and a step is all that must go or
change at the lowest priority. A packet that such a flow no longer catches can then only fall to a flow
that is right under the new table, so it gets the old actions or the new, and nothing between.

A step is booked as done when it is planned, and taken back if the switch refuses it. `rounds` sends the
steps, and plans none that relies on another that is still in doubt. The policy may run ahead: an entry
that it drops before it was sent costs nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from itertools import count
from typing import Literal, NamedTuple

from rulecache.cache.placed import COOKIE, HIT_BIT, PINNED_PRIORITY, TOP_PRIORITY, Flow, sends_misses
from rulecache.openflow import wire
from rulecache.table.base import Table
from rulecache.table.covers import covered


class FlowMod(NamedTuple):
    command: Literal["add", "modify", "delete"]
    flow: Flow
    before: bytes = b""  # the instructions that a modify replaces


class Installer:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.capacity = 0
        self._serials = count(1)
        # In the switch.
        self.flows: dict[int, Flow] = {}
        self.pinned: list[Flow] = []
        self._outdated: dict[
            Flow, None
        ] = {}  # flows that are no entry of the table. The dicts are ordered sets
        # Still to do.
        self._to_pin: list[Flow] = []
        self._to_rewrite: dict[int, bytes] = {}
        self._to_install: dict[int, None] = {}
        self._to_evict: dict[int, None] = {}

    def __len__(self) -> int:
        """The entries in the switch, the table-miss entry apart."""
        return len(self.flows) + len(self.pinned) + len(self._outdated)

    def present(self) -> list[Flow]:
        return [*self.flows.values(), *self.pinned, *self._outdated]

    def is_outdated(self, flow: Flow) -> bool:
        return flow in self._outdated

    @property
    def is_behind(self) -> bool:
        """Whether the switch may still forward by an older table."""
        return bool(self._outdated or self._to_rewrite or self._to_pin)

    @property
    def backlog(self) -> int:
        """The flow-mods still to be planned."""
        return sum(
            map(len, (self._outdated, self._to_pin, self._to_rewrite, self._to_install, self._to_evict))
        )

    def adopt(self, flows: Sequence[Flow], table: Table, pinned: Table) -> None:
        """Start again from these flows in the switch, under this table. Then say what is wanted."""
        self.table = table
        self._serials = count(max([next(self._serials), *(flow.cookie % HIT_BIT + 1 for flow in flows)]))
        self._to_install, self._to_evict = {}, {}
        self._to_pin = [
            self._new_flow(pinned, entry, PINNED_PRIORITY - depth) for entry, depth in pinned.depths()
        ]
        self.pinned = [flow for flow in flows if flow.priority > TOP_PRIORITY]
        if {flow.content for flow in self.pinned} == {flow.content for flow in self._to_pin}:
            self._to_pin = []
            self.flows, outdated = self._reconcile(flow for flow in flows if flow.priority <= TOP_PRIORITY)
        else:  # every entry stands below the pinned flows, so none is safe without them
            self.flows, self.pinned, outdated = self._reconcile(()).kept, [], list(flows)
            for flow in flows:
                flow.entry, flow.dependencies = None, ()
        self._outdated = dict.fromkeys(outdated)
        wanted = ((entry, self._instructions(table, entry)) for entry in self.flows)
        self._to_rewrite = {entry: new for entry, new in wanted if new != self.flows[entry].instructions}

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

    def step(self, limit: int) -> list[FlowMod]:
        """The next step, of at most `limit` flow-mods. Empty when there is nothing to do."""
        step = self._next_step(limit)
        for command, flow, _ in step:
            if command == "add":
                self._enter(flow)
            elif command == "delete":
                self._leave(flow)
            elif flow.entry is not None:
                flow.instructions = self._to_rewrite.pop(flow.entry)
        return step

    def take_back(self, flow_mods: Sequence[FlowMod], wanted: set[int]) -> None:
        """The switch did not carry these out."""
        for command, flow, before in reversed(flow_mods):
            if command == "add":
                self._leave(flow)
                if flow.entry is None:
                    self._to_pin.append(flow)
            elif command == "delete" and flow.entry is None:
                self._outdated[flow] = None
            elif command == "delete":
                self._enter(flow)
            if flow.entry in self.flows and flow.entry is not None:
                new = flow.instructions
                if command == "delete" and covered(flow.entry) in self.table:  # an edit may have removed it
                    new = self._instructions(self.table, flow.entry)
                flow.instructions = before if command == "modify" else flow.instructions
                if new != flow.instructions:
                    self._to_rewrite[flow.entry] = new
        self.want([flow.entry for _, flow, _ in flow_mods if flow.entry is not None], wanted)

    def _next_step(self, limit: int) -> list[FlowMod]:
        if self._outdated or self._to_rewrite:
            return self._catching_up(limit)
        if self._to_pin:
            top = max(flow.priority for flow in self._to_pin)
            return [FlowMod("add", flow) for flow in self._to_pin if flow.priority == top][:limit]
        return self._plan(limit)

    def _plan(self, limit: int) -> list[FlowMod]:
        step = self._installs(min(limit, self.capacity - len(self)))
        free = (flow for flow in map(self.flows.__getitem__, self._to_evict) if not flow.dependents)
        return step + [FlowMod("delete", flow) for flow in free][: limit - len(step)]

    def _reconcile(self, flows: Iterable[Flow]) -> Verdict:
        return reconcile(flows, self.table)

    def _catching_up(self, limit: int) -> list[FlowMod]:
        evicted = self._evicted_in_catching_up()
        leaving = [*self._outdated, *map(self.flows.__getitem__, evicted)]
        changing = [self.flows[entry] for entry in self._to_rewrite if entry not in evicted]
        lowest = min(flow.priority for flow in (*leaving, *changing))
        step = [FlowMod("delete", flow) for flow in leaving if flow.priority == lowest]
        step += [FlowMod("modify", flow, flow.instructions) for flow in changing if flow.priority == lowest]
        return step[:limit]

    def _evicted_in_catching_up(self) -> Collection[int]:
        """With each entry, all in the switch that depend on it."""
        return self._to_evict

    def _installs(self, limit: int) -> list[FlowMod]:
        ready: list[FlowMod] = []
        flows, table = self.flows, self.table
        for entry in self._to_install:
            if len(ready) >= limit:
                break
            needed = table.dependencies(entry)
            if all(map(flows.__contains__, reversed(needed))):
                above = [flows[other] for other in needed]
                flow = self._new_flow(
                    table, entry, min([flow.priority - 1 for flow in above], default=TOP_PRIORITY)
                )
                flow.entry, flow.dependencies = entry, above or ()
                ready.append(FlowMod("add", flow))
        return ready

    def _new_flow(self, table: Table, entry: int, priority: int) -> Flow:
        region, cookie = table.match(covered(entry)), COOKIE | HIT_BIT | next(self._serials)
        return Flow(cookie, priority, region, wire.encode_match(region), self._instructions(table, entry))

    def _instructions(self, table: Table, entry: int) -> bytes:
        return wire.apply_actions(wire.encode_actions(table.outcome(entry).actions or ()))

    def _enter(self, flow: Flow) -> None:
        if flow.entry is None:
            self._to_pin.remove(flow)
            self.pinned.append(flow)
            return
        self._to_install.pop(flow.entry, None)
        self.flows[flow.entry] = flow
        for dependency in flow.dependencies:
            dependency.dependents += 1

    def _leave(self, flow: Flow) -> None:
        if flow in self._outdated:
            del self._outdated[flow]
        elif flow.entry is None:
            self.pinned.remove(flow)
        else:
            self._to_evict.pop(flow.entry, None)
            self._to_rewrite.pop(flow.entry, None)
            del self.flows[flow.entry]
            for dependency in flow.dependencies:
                dependency.dependents -= 1


# Which of the flows in a switch are still right under a table, whatever table they were installed for.
#
# This is how a changed table, a restart and a repair all keep the cache. Nothing is taken on trust: a flow
# stays if its match is an entry of the table, and all that the entry depends on stays too, above it.


class Verdict(NamedTuple):
    kept: dict[int, Flow]  # by entry. Their actions may be out of date
    wrong: list[Flow]


def reconcile(flows: Iterable[Flow], table: Table) -> Verdict:
    """Also sets each flow's entry, dependencies and dependents to what they are under `table`."""
    kept: dict[int, Flow] = {}
    wrong = []
    for flow in sorted(flows, key=lambda flow: -flow.priority):
        flow.entry, flow.dependencies, flow.dependents = None, (), 0
        entries = table.find(flow.region) if flow.region and not sends_misses(flow.cookie) else ()
        # Rules may repeat a match. The strongest of them comes first, among the flows as in the table.
        entry = next((entry for entry in entries if entry not in kept), None)
        needed = () if entry is None else table.dependencies(entry)
        if entry is None or not all(
            other in kept and kept[other].priority > flow.priority for other in needed
        ):
            wrong.append(flow)
            continue
        flow.entry, flow.dependencies = entry, [kept[other] for other in needed]
        for dependency in flow.dependencies:
            dependency.dependents += 1
        kept[entry] = flow
    return Verdict(kept, wrong)
