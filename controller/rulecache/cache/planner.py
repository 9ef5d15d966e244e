"""Brings a switch's table to what the policy wants, through states that are all safe.

Work goes in batches of steps that are safe in any order and whichever of them fail:

- evict an entry that no entry in the switch depends on, and
- install an entry whose dependencies are all in the switch, into room that is already free.

Always, after every step: the switch holds the dependencies of all its entries, within its capacity.

While the switch holds flows of an older table, nothing is installed, and a batch is all that must go or
change at the lowest priority. A packet that such a flow no longer catches can then only fall to a flow
that is right under the new table, so it gets the old actions or the new, and nothing between.

A step is booked as done when it is planned, and taken back if the switch refuses it. The policy may
run ahead: an entry that it drops before it was planned costs nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from itertools import count
from typing import NamedTuple

from rulecache.cache.placed import PINNED_PRIORITY, TOP_PRIORITY, Placed, Step
from rulecache.table.actions import Actions
from rulecache.table.base import Table
from rulecache.table.covers import covered, is_cover


class Verdict(NamedTuple):
    kept: dict[int, Placed]  # by entry. Their actions may be out of date
    wrong: list[Placed]


class Planner:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.capacity = 0
        self._serials = count(1)
        # In the switch.
        self.placed: dict[int, Placed] = {}
        self.pinned: list[Placed] = []
        self._outdated: dict[Placed, None] = {}  # no entries of the table. Such dicts are ordered sets
        # Still to do.
        self._to_pin: list[Placed] = []
        self._to_rewrite: dict[int, Actions] = {}
        self._to_install: dict[int, None] = {}
        self._to_evict: dict[int, None] = {}

    def __len__(self) -> int:
        """The entries in the switch, the table-miss entry apart."""
        return len(self.placed) + len(self.pinned) + len(self._outdated)

    def present(self) -> list[Placed]:
        return [*self.placed.values(), *self.pinned, *self._outdated]

    def holds(self, flow: Placed) -> bool:
        """As an entry of the table, or pinned."""
        return flow in self.pinned if flow.entry is None else self.placed.get(flow.entry) is flow

    def is_outdated(self, flow: Placed) -> bool:
        return flow in self._outdated

    @property
    def is_behind(self) -> bool:
        """Whether the switch may still forward by an older table."""
        return bool(self._outdated or self._to_rewrite or self._to_pin)

    @property
    def backlog(self) -> int:
        """The steps still to be planned."""
        return sum(
            map(len, (self._outdated, self._to_pin, self._to_rewrite, self._to_install, self._to_evict))
        )

    def adopt(self, flows: Sequence[Placed], table: Table, pinned: Table) -> None:
        """Start again from these flows in the switch, under this table. Then say what is wanted."""
        self.table = table
        self._serials = count(max([next(self._serials), *(flow.number + 1 for flow in flows)]))
        self._to_install, self._to_evict = {}, {}
        self._to_pin = [
            self._new_flow(pinned, entry, PINNED_PRIORITY - depth) for entry, depth in pinned.depths()
        ]
        self.pinned = [flow for flow in flows if flow.priority > TOP_PRIORITY]
        if {flow.content for flow in self.pinned} == {flow.content for flow in self._to_pin}:
            self._to_pin = []
            self.placed, outdated = self._reconcile(flow for flow in flows if flow.priority <= TOP_PRIORITY)
        else:  # every entry stands below the pinned flows, so none is safe without them
            self.placed, self.pinned, outdated = self._reconcile(()).kept, [], list(flows)
            for flow in flows:
                flow.entry, flow.dependencies = None, ()
        self._outdated = dict.fromkeys(outdated)
        wanted = ((entry, self._actions(table, entry)) for entry in self.placed)
        self._to_rewrite = {entry: new for entry, new in wanted if new != self.placed[entry].actions}

    def stop_pinning(self) -> None:
        self._to_pin.clear()

    def want(self, entries: Iterable[int], wanted: set[int]) -> None:
        """Note that these entries may have joined or left `wanted`."""
        flows, to_install, to_evict = self.placed, self._to_install, self._to_evict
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

    def next_steps(self, limit: int) -> list[Step]:
        """The next batch, of at most `limit` steps. Empty when there is nothing to do."""
        steps = self._choose_steps(limit)
        for command, flow, _ in steps:
            if command == "add":
                self._enter(flow)
            elif command == "delete":
                self._leave(flow)
            elif flow.entry is not None:
                flow.actions = self._to_rewrite.pop(flow.entry)
        return steps

    def take_back(self, steps: Sequence[Step], wanted: set[int]) -> None:
        """The switch did not carry these out."""
        for command, flow, before in reversed(steps):
            if command == "add":
                self._leave(flow)
                if flow.entry is None:
                    self._to_pin.append(flow)
            elif command == "delete" and flow.entry is None:
                self._outdated[flow] = None
            elif command == "delete":
                self._enter(flow)
            if flow.entry in self.placed and flow.entry is not None:
                new = flow.actions
                if command == "delete" and covered(flow.entry) in self.table:  # an edit may have removed it
                    new = self._actions(self.table, flow.entry)
                flow.actions = before if command == "modify" else flow.actions
                if new is not None and new != flow.actions:
                    self._to_rewrite[flow.entry] = new
        self.want([flow.entry for _, flow, _ in steps if flow.entry is not None], wanted)

    def _choose_steps(self, limit: int) -> list[Step]:
        if self._outdated or self._to_rewrite:
            return self._catching_up(limit)
        if self._to_pin:
            top = max(flow.priority for flow in self._to_pin)
            return [Step("add", flow) for flow in self._to_pin if flow.priority == top][:limit]
        return self._plan(limit)

    def _plan(self, limit: int) -> list[Step]:
        steps = self._installs(min(limit, self.capacity - len(self)))
        free = (flow for flow in map(self.placed.__getitem__, self._to_evict) if not flow.dependents)
        return steps + [Step("delete", flow) for flow in free][: limit - len(steps)]

    def _reconcile(self, flows: Iterable[Placed]) -> Verdict:
        """Which of these are still right, whatever table they were installed for. Nothing is taken on trust.

        One stays if its match is an entry of the table, and all that the entry depends on stays too, above
        it. This is how a changed table, a restart and a repair all keep the cache.
        """
        table = self.table
        kept: dict[int, Placed] = {}
        wrong = []
        for flow in sorted(flows, key=lambda flow: -flow.priority):
            flow.entry, flow.dependencies, flow.dependents = None, (), 0
            entries = table.find(flow.region) if flow.region and not flow.is_cover else ()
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

    def _catching_up(self, limit: int) -> list[Step]:
        evicted = self._evicted_in_catching_up()
        leaving = [*self._outdated, *map(self.placed.__getitem__, evicted)]
        changing = [self.placed[entry] for entry in self._to_rewrite if entry not in evicted]
        lowest = min(flow.priority for flow in (*leaving, *changing))
        steps = [Step("delete", flow) for flow in leaving if flow.priority == lowest]
        steps += [Step("modify", flow, flow.actions) for flow in changing if flow.priority == lowest]
        return steps[:limit]

    def _evicted_in_catching_up(self) -> Collection[int]:
        """With each entry, all in the switch that depend on it."""
        return self._to_evict

    def _installs(self, limit: int) -> list[Step]:
        ready: list[Step] = []
        flows, table = self.placed, self.table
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
                ready.append(Step("add", flow))
        return ready

    def _new_flow(self, table: Table, entry: int, priority: int) -> Placed:
        region, actions = table.match(covered(entry)), self._actions(table, entry)
        return Placed(next(self._serials), priority, region, actions, is_cover(entry))

    def _actions(self, table: Table, entry: int) -> Actions:
        return () if is_cover(entry) else table.outcome(entry).actions or ()

    def _enter(self, flow: Placed) -> None:
        if flow.entry is None:
            self._to_pin.remove(flow)
            self.pinned.append(flow)
            return
        self._to_install.pop(flow.entry, None)
        self.placed[flow.entry] = flow
        for dependency in flow.dependencies:
            dependency.dependents += 1

    def _leave(self, flow: Placed) -> None:
        if flow in self._outdated:
            del self._outdated[flow]
        elif flow.entry is None:
            self.pinned.remove(flow)
        else:
            self._to_evict.pop(flow.entry, None)
            self._to_rewrite.pop(flow.entry, None)
            del self.placed[flow.entry]
            for dependency in flow.dependencies:
                dependency.dependents -= 1
