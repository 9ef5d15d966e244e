"""The promise under CacheFlow: after every flow-mod, each probe gets its own actions or is a miss."""

import random
from collections import Counter

import pytest

from tests.support.graphs import random_routes, random_wildcards
from tests.support.model_rig import Rig
from tests.support.model_switch import ModelSwitch


def sends_away(flow):
    return any(action[0] == "controller" for action in flow.actions)


class ProbingRig(Rig):
    probes = ()
    covers_seen = 0

    def _check_flow_mod(self, flow_mod):
        self.flow_mods.append((self.now, flow_mod))
        flows = [flow for flow in self.switch.flows.values() if not flow.is_table_miss]
        assert len(flows) <= self.capacity
        self.covers_seen += any(map(sends_away, flows))
        for packet, actions in self.probes:
            flow = self.switch.lookup(packet)
            assert sends_away(flow) or flow.actions == actions


@pytest.mark.parametrize("trouble", ["none", "refusals", "table full", "budget", "reconnection"])
@pytest.mark.parametrize("make", [random_routes, random_wildcards])
@pytest.mark.parametrize("policy", ["dependent-set", "cover-set", "mixed-set"])
def test_promise_holds_and_the_switch_reaches_the_policys_choice(policy, make, trouble):
    total = Counter()
    for seed in range(6):
        rng = random.Random(seed)
        case, capacity = make(rng, rng.randint(10, 24)), rng.randint(4, 10)
        switch = ModelSwitch(seed, limit=capacity - 1 if trouble == "table full" else 1000)
        options = {"flow_mods_per_second": 8} if trouble == "budget" else {}
        rig = ProbingRig(
            case, seed, switch=switch, policy=policy, capacity=capacity, poll_interval=0.1, **options
        )
        packets = [rig.packet(rig.header_for(entry)) for entry in list(rig.rules) * 3]
        rig.probes = [(packet, rig.right_actions(packet)) for packet in packets]
        if trouble == "refusals":
            matches = {rig.rules[entry][0] for entry in rng.sample(sorted(rig.rules), 3)}
            switch.refuses = lambda mod, matches=matches: mod.priority and mod.match in matches
        rig.traffic(100, pace=30)
        if trouble == "reconnection":
            rig.connect()
        rig.traffic(100, pace=30)
        rig.settle()
        rig.check_packets(may_lose=trouble == "reconnection")
        assert switch.violations == []
        assert rig.connection.switch.cache.planner.placed.keys() == rig.policy.cached, seed
        assert rig.status["entries"] == len(switch.flows) - 1 == len(rig.policy.cached)
        hits = sum(not delivery.by_controller for delivery in switch.deliveries)
        if trouble != "reconnection":
            assert (rig.status["hits"], rig.status["misses"]) == (hits, len(rig.sent) - hits)
        total.update(hits=hits, covers=rig.covers_seen, errors=len(switch.errors))
    assert total["hits"] > 20
    assert bool(total["errors"]) == (trouble in ("refusals", "table full"))
    if policy != "mixed-set":
        assert bool(total["covers"]) == (policy == "cover-set")
