"""The model rig for slices: an entry is judged by the packets that it holds, tried one by one."""

from collections import Counter
from itertools import product

from tests.support.graphs import ADDRESS_BITS, NETWORK, PORTS
from tests.support.model_packets import ethernet, ipv4
from tests.support.model_rig import Rig

UNMATCHED = -1
_ADDRESSES = range(NETWORK, NETWORK + (1 << ADDRESS_BITS) + 1)
# Of all that the rig sends, a spread that tells the tables' rules apart.
_PROBES = [
    ipv4(PORTS[number % 4], _ADDRESSES[number * 5 % len(_ADDRESSES)], dst, protocol, dport)
    for number, (dst, protocol, dport, _) in enumerate(product(_ADDRESSES, (6, 17), range(4), range(3)))
] + [ethernet(1, 0x88B5, b"")]


class SliceRig(Rig):
    def __init__(self, case, seed=0, **settings):
        self._judged = set()
        super().__init__(case, seed, entries="slices", **settings)

    def winner(self, packet):
        return next((entry for entry, (match, _) in self.rules.items() if packet.matches(match)), UNMATCHED)

    def cached(self):
        return [flow for flow in self.switch.flows.values() if not flow.is_table_miss]

    def _check_flow_mod(self, flow_mod):
        self.flow_mods.append((self.now, flow_mod))
        assert len(self.cached()) <= self.capacity
        for flow in self.cached():
            if (flow.match, flow.actions) not in self._judged:
                self._judged.add((flow.match, flow.actions))
                held = [packet for packet in _PROBES if packet.matches(flow.match)]
                assert all(self.right_actions(packet) == flow.actions for packet in held), flow

    def check_counts(self):
        """Each entry of the table, and the default, has counted just the packets and bytes that it wins."""
        packets, octets = Counter(), Counter()
        for frame, packet in self.sent.items():
            packets[self.winner(packet)] += 1
            octets[self.winner(packet)] += len(frame)
        for entry in (*self.rules, UNMATCHED):
            tally = self.controller.live.tallies[entry]
            assert (tally.packets, tally.octets) == (packets[entry], octets[entry]), entry

    def check_all(self):
        self.settle()
        self.check_packets()
        status, hits = self.status, sum(not delivery.by_controller for delivery in self.switch.deliveries)
        assert (status["hits"], status["misses"]) == (hits, len(self.sent) - hits)
        assert status["entries"] == len(self.cached()) == len(self.policy.cached)
        assert status["errors"] == len(self.switch.errors)
        if not self.controller.settings.merge:
            self.check_counts()
