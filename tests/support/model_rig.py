"""The controller joined to a model switch by two slow pipes, with the promise checked all the way.

A seeded scheduler interleaves packets, the switch's steps, the clock and the bytes in the pipes, which it
cuts anywhere. The switch's entries are recognised by their match, never through the controller's books.
"""

import random
from collections import defaultdict
from itertools import count

from rulecache.openflow.connection.stream import SwitchStream
from rulecache.openflow.group import SwitchGroup
from rulecache.settings.options import Settings
from rulecache.table.full import FullTable
from tests.support import model_wire as wire
from tests.support.graphs import ADDRESS_BITS, NETWORK, PORTS, skewed
from tests.support.model_packets import ethernet, ipv4
from tests.support.model_switch import ModelSwitch


def wire_match(match):
    return frozenset((field.name, value, mask) for field, value, mask in match.fields())


class Rig:
    def __init__(self, case, seed=0, *, switch=None, controller=None, pinned=None, default=(), **settings):
        """`case` is a table from `graphs`. `pinned` is a table too, of entries that differ from its."""
        self.case, self.default = case, default
        self.rng = random.Random(seed)
        self.switch = switch or ModelSwitch(seed)
        self.switch.after_flow_mod = self._check_flow_mod
        full = FullTable(case.graph, default=default, **({"pinned": pinned} if pinned else {}))
        self.controller = controller or SwitchGroup(full, Settings(seed=seed, **settings))
        self.capacity = self.controller.settings.capacity
        self.pinned = [self._rule(pinned, entry) for entry in pinned.entries()] if pinned else []
        self.rules = {entry: self._rule(case.graph, entry) for entry in case.closures}
        self.now = 0.0
        self.sent = {}  # each packet, by its frame
        self.flow_mods = []  # each with the time at which the switch carried it out
        self._serials = count()
        self.connect()

    @staticmethod
    def _rule(table, entry):
        return wire_match(table.match(entry)), table.outcome(entry).actions

    @property
    def status(self):
        return next(each for each in self.controller.status()["switches"] if each["dpid"] == self.switch.dpid)

    @property
    def policy(self):
        return self.controller.caches[self.switch.dpid].policy

    def connect(self):
        """Plays the framework's part of the handshake, and goes on until the switch can send misses."""
        self.switch.connect()
        self.connection = SwitchStream(self.controller)
        self.to_controller = bytearray()
        self.to_switch = bytearray(
            wire.message(wire.Type.HELLO, 1) + wire.message(wire.Type.FEATURES_REQUEST, 2)
        )
        for _ in range(8000):  # time to take over from another controller, or to outlast a refusal
            self.step()
            if self.connection.switch and any(flow.is_table_miss for flow in self.switch.flows.values()):
                return
        raise AssertionError("no table-miss entry")

    # Moving things along

    def feed_controller(self, size=None):
        self.to_controller += self.switch.take_output()
        data = bytes(self.to_controller[:size])
        del self.to_controller[:size]
        if data:
            self.connection.receive(self.now, data)
        else:
            self.connection.tick(self.now)
        self.to_switch += self.connection.take_output()

    def feed_switch(self, size=None):
        self.switch.receive(self.to_switch[:size])
        del self.to_switch[:size]

    def step(self):
        self.now += 0.001
        draw, size = self.rng.random(), self.rng.choice((self.rng.randrange(1, 200), None))
        if draw < 0.2:
            self.feed_controller(size)
        elif draw < 0.4:
            self.feed_switch(size)
        else:
            self.switch.step(self.now)

    def drain(self):
        """Runs, with the clock stopped, until neither side has anything to say."""
        for _ in range(1000):
            self.feed_controller()
            if not self.to_switch and not self.switch.queue:
                return
            self.feed_switch()
            self.switch.run(self.now)
        raise AssertionError("the controller never comes to rest")

    def settle(self):
        """Lets time pass until the flow-mods have stopped and the counters were read since."""
        for _ in range(100):
            before = len(self.flow_mods)
            self.drain()
            self.now += 1 + self.controller.settings.poll_interval  # time for a flow-mod on any budget
            self.drain()
            if len(self.flow_mods) == before:
                return
        raise AssertionError("the flow-mods never stop")

    # Traffic

    def random_header(self):
        rng = self.rng
        src, dst = (NETWORK + rng.randrange((1 << ADDRESS_BITS) + 1) for _ in range(2))
        return rng.choice(PORTS), src, dst, rng.choice((6, 17)), rng.randrange(4)

    def header_for(self, entry):
        """One that the entry matches, though a stronger one may win it."""
        fields = {name: (value, mask) for name, value, mask in self.rules[entry][0]}
        fields["dport"] = fields.get("tcp_dst") or fields.get("udp_dst") or (0, 0)
        wanted = [
            fields.get(name, (0, 0)) for name in ("in_port", "ipv4_src", "ipv4_dst", "ip_proto", "dport")
        ]
        return tuple(drawn & ~mask | value for drawn, (value, mask) in zip(self.random_header(), wanted))

    def packet(self, header):
        """No two are alike, so that each can be followed."""
        payload = next(self._serials).to_bytes(4, "big") + bytes(self.rng.randrange(30))
        vlan = self.rng.choice((None, None, None, 7))
        if self.rng.random() < 0.03:
            return ethernet(header[0], 0x88B5, payload, vlan)
        return ipv4(*header, payload, vlan)

    def send(self, packet):
        self.sent[packet.frame] = packet
        return self.switch.inject(packet)

    def traffic(self, packets, pace=None):
        """Skewed and drifting. `pace` is the most steps between two packets."""
        pace = pace or self.rng.choice((4, 12, 30))
        headers = [*map(self.header_for, self.rules), *(self.random_header() for _ in range(5))]
        for header in skewed(self.rng, headers, packets):
            self.send(self.packet(header))
            for _ in range(self.rng.randrange(pace)):
                self.step()

    # The promise

    def right_actions(self, packet):
        rules = (*self.pinned, *self.rules.values())
        return next((actions for match, actions in rules if packet.matches(match)), self.default)

    def installed(self):
        """The table's entries that are in the switch, each with its flow. Copies of a match go by rank."""
        unclaimed = defaultdict(list)
        for entry, (match, _) in self.rules.items():
            unclaimed[match].append(entry)
        found = {}
        for flow in sorted(self.switch.flows.values(), key=lambda flow: -flow.priority):
            if not flow.is_table_miss and (flow.match, flow.actions) not in self.pinned:
                assert unclaimed[flow.match], f"{flow} is no entry of the table"
                found[unclaimed[flow.match].pop(0)] = flow
        return found

    def _check_flow_mod(self, flow_mod):
        self.flow_mods.append((self.now, flow_mod))
        installed = self.installed()
        flows = [flow for flow in self.switch.flows.values() if not flow.is_table_miss]
        pinned = [flow for flow in flows if (flow.match, flow.actions) in self.pinned]
        assert self.capacity is None or len(flows) <= self.capacity
        assert self.case.is_closed(installed)
        assert not installed or len(pinned) == len(self.pinned)
        for entry, flow in installed.items():
            assert flow.actions == self.rules[entry][1]
            above = [installed[other] for other in self.case.closures[entry] - {entry}]
            assert all(other.priority > flow.priority for other in above + pinned)

    def check_packets(self, may_lose=False):
        """Every packet got the full table's actions, once. A dropped miss needs no packet-out."""
        got = defaultdict(list)
        for delivery in self.switch.deliveries:
            got[delivery.frame].append((delivery.in_port, delivery.actions))
        assert got.keys() <= self.sent.keys()
        for frame, packet in self.sent.items():
            actions = self.right_actions(packet)
            excused = not got[frame] and (may_lose or not actions)
            assert excused or got[frame] == [(packet.in_port, actions)], packet.fields

    def check_at_rest(self):
        self.settle()
        assert self.switch.violations == []
        assert self.installed().keys() == self.policy.cached
        assert self.status["entries"] == len(self.switch.flows) - 1

    def check_all(self):
        self.check_at_rest()
        self.check_packets()
        hits = sum(not delivery.by_controller for delivery in self.switch.deliveries)
        status = self.status
        assert (status["hits"], status["misses"]) == (hits, len(self.sent) - hits)
        assert status["installs"] - status["evictions"] == len(self.installed())
        assert status["errors"] == len(self.switch.errors)
