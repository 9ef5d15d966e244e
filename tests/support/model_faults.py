"""Faults at random on the model switch, under traffic, with the promise checked after every flow-mod.

An episode is a few faults that overlap, and then rest. At rest every packet is accounted for and then
forgotten, so a rig can run for any length of time in the same memory.
"""

import random
from collections import Counter
from dataclasses import replace
from unittest import mock

from rulecache.cache.room import PROBE_SECONDS
from rulecache.openflow.connection import backlog
from rulecache.openflow.connection import stream as connection
from rulecache.openflow.group import SwitchGroup
from tests.support import model_wire as wire
from tests.support.model_changes import ChangeRig, _actions
from tests.support.model_rig import Rig
from tests.support.model_slow import SlowSwitch
from tests.support.model_tables import ACTIONS, ModelTable, packets_of

KINDS = ("routes", "wildcards")
WAYS = {
    "rules": {"policy": "bucketing-bypass", "entries": "rules"},
    "slices": {"policy": "adaptive", "entries": "slices"},
    "covers": {"policy": "mixed-set", "entries": "rules"},
}
RESTARTS = ("restart", "restart_with_change", "takeover")
FAULTS = (
    "cut", "reboot", "delete_dependents_first", "delete_any", "limit", "lift_limit", "slow_down", "refuse",
    "refuse_bundles", "change", "flood",
)  # fmt: skip


class FaultRig(ChangeRig):
    def __init__(self, seed, way, faults=FAULTS, switch=None, **settings):
        rng = random.Random(seed)
        self.kinds = faults
        self.packets = 0
        self.faults, self.losses = Counter(), Counter()
        self.unchecked = 0  # hits between a careless deletion and its repair
        self._suspended = False
        self._shed = 0  # the controller's count when the packets were last accounted for
        settings = {"capacity": 10, "alpha": 1, "poll_interval": 0.1, **WAYS[way], **settings}
        table = ModelTable.random(rng, KINDS[seed // 2 % 2])
        super().__init__(
            table, seed, switch=switch or SlowSwitch(seed), default=rng.choice(ACTIONS), **settings
        )

    def episode(self):
        for _ in range(self.rng.randint(1, 3)):
            self.traffic(self.rng.choice((3, 10, 30)), pace=8)
            fault = self.rng.choice(self.kinds)
            if getattr(self, fault)() is not False:
                self.faults[fault] += 1
        self.traffic(30, pace=8)
        self.rest()
        if self.rng.random() < 0.5:
            self.switch.rate, self.switch.refuses = None, lambda mod: False
            self.switch.refuses_bundle = lambda stage: False
        self.flow_mods.clear()
        self.switch.errors.clear()
        if packets_of.cache_info().currsize > 200:
            packets_of.cache_clear()

    # Faults. One that found no occasion returns False.

    def cut(self):
        """With flow-mods under way, of which the switch carries out some."""
        caught = self._catch_flow_mods()
        self._outage()
        return caught

    def takeover(self):
        """The master freezes with flow-mods under way. It wakes once another has taken over and worked."""
        caught, switch = self._catch_flow_mods(), self.switch
        old, unsent, channel = self.connection, bytes(self.to_switch), switch.swap_connection()
        unread = bytes(self.to_controller)
        http = self.controller.settings.http
        self._outage(lambda: self._new_controller(http=http._replace(port=http.port ^ 1)), closes=False)
        self.traffic(20, pace=8)
        flow_mods, deliveries = len(self.flow_mods), len(switch.deliveries)
        masters = switch.swap_connection(channel)
        for _ in range(5):
            switch.receive(unsent)
            self.now += 0.2
            switch.run(self.now)
            old.receive(self.now, unread + switch.take_output())
            unread = b""
            unsent = old.take_output()
        assert (len(self.flow_mods), len(switch.deliveries)) == (flow_mods, deliveries)
        assert old.switch is None and (switch.role, masters["role"]) == (wire.SLAVE, wire.MASTER)
        switch.swap_connection(masters)
        return caught

    def _catch_flow_mods(self):
        for _ in range(20):
            self.traffic(2, pace=2)
            self.feed_controller()
            self.feed_switch(self.rng.choice((None, self.rng.randrange(400))))
            if caught := self.switch.has_flow_mods_waiting():
                break
        for _ in range(self.rng.randrange(3)):
            self.switch.step(self.now)
        return caught

    def reboot(self):
        self._outage(self.switch.flows.clear)

    def restart(self):
        self._outage(self._new_controller)

    def restart_with_change(self):
        self._outage(lambda: self._enact(self._other_table()), self._new_controller)

    def delete_dependents_first(self):
        """From the lowest priority up, while no install that could need them is under way."""
        self.drain()
        flows = sorted(self.cached(), key=lambda flow: flow.priority)[: self.rng.randint(1, 4)]
        for flow in flows:
            self.switch.remove(flow)
            self._check_table()
        self.feed_controller()
        return bool(flows)

    def delete_any(self):
        """This may strand dependents, which no controller can prevent. The check waits for the repair."""
        if not (flows := self.cached()):
            return False
        self._suspended = True
        for flow in self.rng.sample(flows, min(len(flows), self.rng.randint(1, 3))):
            self.switch.remove(flow)
        self.traffic(3, pace=8)
        self.settle()
        self._suspended = False
        self._check_table()
        return True

    def limit(self):
        self.switch.limit = self.capacity // 2 + 1

    def lift_limit(self):
        if self.switch.limit > self.capacity:
            return False
        self.switch.limit = 1000
        for _ in range(self.capacity):
            self.drain()
            self.now += PROBE_SECONDS + 1
            self.settle()
        assert self.status["capacity"] == self.capacity
        return True

    def slow_down(self):
        self.switch.rate = 40

    def refuse(self):
        actions = self.rng.choice(ACTIONS)
        matches = [self.table.matches(key)[0] for key in self.rng.sample(self.table.keys, 3)]
        self.switch.refuses_at = self.rng.choice(("add", "commit"))
        self.switch.refuses = lambda mod: mod.priority and (mod.match in matches or mod.actions == actions)

    def refuse_bundles(self):
        stage = self.rng.choice(("open", "add", "commit"))
        self.switch.refuses_bundle = lambda at: at == stage and self.rng.random() < 0.3
        return self.switch.has_bundles

    def change(self):
        if self.rng.random() < 0.6:
            self.edit(self.table.random_edits(self.rng))
        else:
            self.load(self._other_table())

    def flood(self):
        """The controller's bounds are scaled down, so that a thousand misses at once are too many."""
        shed = self.status["shed"]
        cookie = self.switch.flows[0, frozenset()].cookie
        for _ in range(1000):
            packet = self.packet(self.random_header())
            self.packets += 1
            self.sent[packet.frame] = packet
            self.switch.send_packet_in(packet.in_port, packet.frame, cookie)
        with (
            mock.patch.object(backlog, "MOST_PACKETS", 256),
            mock.patch.object(connection, "_MISSES_A_CALL", 256),
        ):
            self.feed_controller()
        assert self.status["shed"] > shed

    def _other_table(self):
        if self.rng.random() < 0.7:
            return self.table.edited(self.table.random_edits(self.rng))
        return ModelTable.random(self.rng, self.rng.choice(KINDS))

    def _new_controller(self, **settings):
        full = self.live.full._replace(table=self.table.build())
        self.controller = SwitchGroup(full, replace(self.controller.settings, **settings))
        self._shed = 0

    def _outage(self, *events, packets=None, closes=True):
        if closes:
            self.connection.close()
        else:
            self.switch.connect()  # so that what misses meanwhile does not wait for the frozen one
        shed, self._shed = self.status["shed"] - self._shed, self.status["shed"]
        for event in events:
            event()
        for _ in range(self.rng.randrange(6) if packets is None else packets):
            self.send(self.packet(self.random_header()))
        self.losses["shed"] += shed
        self.losses["connection down"] += max(0, self._account()[0] - shed)
        self.connect()

    # Moving things along

    def send(self, packet):
        self.packets += 1
        flow = self.switch.lookup(packet)
        if flow is None:
            self.losses["switch empty after a reboot"] += 1
        elif self._suspended and not flow.is_table_miss:
            self.unchecked += 1
        else:
            super().send(packet)

    def feed_controller(self, size=None):
        # Until the switch is attached, the controller does not count it among those that lag.
        (ChangeRig if self.connection.switch else Rig).feed_controller(self, size)

    def drain(self):
        """The clock runs only while the switch is busy. It then stops for the controller's next poll."""
        for _ in range(10_000):
            self.feed_controller()
            switch = self.switch
            if not (self.to_switch or switch.queue or switch.is_busy or self.connection.is_behind):
                return
            self.feed_switch()
            self.now += 0.025 * switch.is_busy
            switch.run(self.now)
        raise AssertionError("the controller never comes to rest")

    # The promise

    def _check_table(self):
        if not self._suspended:
            super()._check_table()

    def rest(self):
        """Both sides agree, and no packet is missing but those that the controller says it shed."""
        self.await_acknowledgement()
        self.settle()
        assert not self.connection.closed and not self.switch.violations, self.switch.violations
        assert len(self._in_force) == 1
        self._check_table()
        assert self.status["entries"] == len(self.cached()) == len(self.policy.cached)
        shed, self._shed = self.status["shed"] - self._shed, self.status["shed"]
        lost, perhaps_dropped = self._account()
        assert lost <= shed <= lost + perhaps_dropped
        self.losses["shed"] += shed

    def _account(self):
        """Forgets the packets. Of those that never left: how many should have, and how many need not."""
        self._check_deliveries()
        for delivery in self.switch.deliveries:
            del self.sent[delivery.frame]  # fails if it left twice
        lost = sum(all(_actions(flows, packet) for flows in self._history) for packet in self.sent.values())
        others = len(self.sent) - lost
        self.sent.clear()
        self.switch.deliveries.clear()
        self._checked, self._history = 0, [flows for flows, _ in self._in_force]
        return lost, others
