"""The model rig with a table that changes.

The tables in force are the one last acknowledged and all since. After every flow-mod, each packet of the
header space must be a miss or get the actions of one of them; and so must each frame that leaves the switch.
"""

from collections import Counter
from itertools import groupby

from rulecache.table.actions import Outcome
from rulecache.table.covers import covered
from tests.support.graphs import Case
from tests.support.model_rig import Rig, wire_match
from tests.support.model_tables import behaviour, packets_of


def sends_away(actions):
    return any(action[0] == "controller" for action in actions)


class ChangeRig(Rig):
    def __init__(self, table, seed=0, **settings):
        self.table = table
        self.acknowledged = 0
        self._in_force = []  # each table's flows, and its behaviour
        self._checked = 0  # deliveries
        self._history = []  # every table's flows
        super().__init__(Case(table.build(), {}), seed, **settings)
        # Overlapping slices of one rule get its new actions one by one. `_check_table` tries either winner.
        self.switch.allows_ties = True
        self._enact(table)

    @property
    def live(self):
        return self.controller.live

    # Changes

    def edit(self, edits):
        """`edits` gives each rule's new actions, or None."""
        self._enact(self.table.edited(edits))
        self.live.apply({key: None if new is None else Outcome(new) for key, new in edits.items()})

    def load(self, table):
        self._enact(table)
        self.live.replace(self.live.full._replace(table=table.build()))

    def _enact(self, table):
        self._check_deliveries()
        self.table, self.rules = table, dict(enumerate(table.flows()))
        flows = [*self.pinned, *table.flows(), (frozenset(), self.default)]
        self._in_force.append((flows, behaviour(flows)))
        self._history.append(flows)

    def await_acknowledgement(self):
        """Without traffic, and in coarse steps of time."""
        for _ in range(600):
            self.drain()
            if not self.controller.lagging(self.now):
                return
            self.now += 0.11
        raise AssertionError("the change is never acknowledged")

    def feed_controller(self, size=None):
        super().feed_controller(size)
        if len(self._in_force) > 1 and not self.controller.lagging(self.now):
            self._check_deliveries()
            del self._in_force[:-1]
            self.acknowledged += 1
            self._check_table()

    # The promise

    def cached(self):
        return [flow for flow in self.switch.flows.values() if not flow.is_table_miss]

    def _check_flow_mod(self, flow_mod):
        self.flow_mods.append((self.now, flow_mod))
        assert len(self.cached()) <= self.capacity
        if self._in_force:
            self._check_table()

    def _check_table(self):
        """Of overlapping flows with one priority any may win, so each is held to the promise."""
        left = packets_of(frozenset())
        flows = sorted(self.switch.flows.values(), key=lambda flow: -flow.priority)
        for _, equals in groupby(flows, lambda flow: flow.priority):
            reaching = left
            for flow in equals:
                wrong = reaching & packets_of(flow.match)
                left &= ~wrong
                for _, getting in self._in_force:
                    wrong &= ~getting[flow.actions]
                assert sends_away(flow.actions) or not wrong, f"{flow} with {len(self._in_force)} in force"

    def _check_deliveries(self):
        for delivery in self.switch.deliveries[self._checked :]:
            packet = self.sent[delivery.frame]
            assert delivery.in_port == packet.in_port
            assert any(_actions(flows, packet) == delivery.actions for flows, _ in self._in_force), delivery
        self._checked = len(self.switch.deliveries)

    def check_all(self, may_lose=False):
        self.await_acknowledgement()
        self.settle()
        self._check_deliveries()
        assert len(self._in_force) == 1
        assert not self.switch.violations, self.switch.violations
        delivered = Counter(delivery.frame for delivery in self.switch.deliveries)
        assert set(delivered.values()) <= {1}
        for frame in () if may_lose else self.sent.keys() - delivered.keys():  # a drop needs no packet-out
            assert any(not _actions(flows, self.sent[frame]) for flows in self._history)
        assert self.status["entries"] == len(self.cached()) and not self.status["repairs"]
        held = Counter(flow.match for flow in self.cached() if (flow.match, flow.actions) not in self.pinned)
        assert held == Counter(
            wire_match(self.policy.graph.match(covered(key))) for key in self.policy.cached
        )


def _actions(flows, packet):
    return next(actions for match, actions in flows if packet.matches(match))
