"""Slices on the model switch: every policy, a switch without masked ports, and the delay of `lru-mad`."""

import random
from collections import Counter

import pytest

from rulecache.formats.flows.syntax import parse_flow
from rulecache.policies import POLICIES
from rulecache.table.actions import Action
from rulecache.table.wildcards import WildcardTable
from tests.support import model_wire as wire
from tests.support.graphs import NETWORK, Case, random_routes, random_wildcards
from tests.support.model_packets import ipv4
from tests.support.model_switch import ModelSwitch
from tests.support.slice_rig import SliceRig

DEFAULT = (Action("output", 4),)


def case_of(*flows):
    table = WildcardTable([parse_flow(flow, line) for line, flow in enumerate(flows, 1)])
    return Case(table, dict.fromkeys(table.entries()))


def run_seeds(make, **settings):
    total = Counter()
    for seed in range(3):
        rng = random.Random(seed)
        case, default = make(rng, rng.randint(10, 24)), DEFAULT if seed else ()
        rig = SliceRig(case, seed, default=default, capacity=rng.randint(2, 4), poll_interval=0.1, **settings)
        rig.traffic(250, pace=20)
        rig.check_all()
        assert rig.switch.errors == []
        total.update({name: rig.status[name] for name in ("hits", "installs", "evictions")})
    assert min(total.values()) > 0, total


@pytest.mark.parametrize("make", [random_routes, random_wildcards])
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_forwards_and_counts_rightly_on_slices(policy, make):
    run_seeds(make, policy=policy)


@pytest.mark.parametrize("make", [random_routes, random_wildcards])
@pytest.mark.parametrize("policy", ["adaptive", "lru"])
def test_merged_slices_forward_rightly(policy, make):
    run_seeds(make, policy=policy, merge=True)


class WithoutMaskedPorts(ModelSwitch):
    def flow_mod(self, mod, instructions):
        masked = any(name[:4] in ("tcp_", "udp_") and mask != 0xFFFF for name, _, mask in mod.match)
        wire.require(not masked, wire.BAD_MASK, "a masked port")
        super().flow_mod(mod, instructions)


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("policy", ["adaptive", "lru", "bucketing-bypass", "tc"])
def test_port_ranges_are_served_by_a_switch_that_refuses_masked_ports(policy, merge):
    case = case_of(
        "priority=3,tcp,tp_dst=1000-1999,actions=output:2",
        "priority=2,udp,tp_dst=5000-65535,actions=output:3",
        "priority=1,tcp,actions=output:1",
    )
    switch = WithoutMaskedPorts()
    rig = SliceRig(case, switch=switch, default=DEFAULT, policy=policy, merge=merge, capacity=12)
    ends = [(6, 999), (6, 1000), (6, 1500), (6, 1999), (6, 2000), (17, 4999), (17, 5000), (17, 65535)]

    def send_each():
        return [rig.send(ipv4(1, NETWORK, NETWORK, *end, len(rig.sent).to_bytes(4, "big"))) for end in ends]

    for _ in range(20):
        send_each()
        rig.settle()
    assert set(switch.errors) == {wire.BAD_MASK}
    assert len(switch.errors) <= len(ends)  # only what was under way at the first refusal
    assert not any(flow.is_table_miss for flow in send_each())
    rig.check_all()


def run_in_ticks(rig, ticks, ports_at):
    """Ticks of 10 ms. The switch answers the controller a tick late, so that is an install's round trip."""
    for tick in range(ticks):
        rig.now += 0.01
        rig.feed_switch()
        rig.switch.run(rig.now)
        for port in ports_at(tick):
            rig.send(ipv4(1, NETWORK, NETWORK, 17, port, len(rig.sent).to_bytes(4, "big")))
            rig.feed_controller()  # one by one, so that each miss is a step of its own
        rig.feed_controller()


def port_rules(count):
    return case_of(*(f"udp,tp_dst={port},actions=output:2" for port in range(count)))


@pytest.mark.parametrize("per_tick", [3, 20])
def test_the_delay_is_the_packets_of_one_round_trip(per_tick):
    rig = SliceRig(port_rules(8), policy="lru-mad", capacity=3, poll_interval=0.2)
    rig.drain()
    run_in_ticks(rig, 90, lambda tick: [tick // 3 % 8] * per_tick)
    assert rig.policy.options.delay == pytest.approx(per_tick, rel=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_lru_mad_keeps_an_entry_with_bursts_that_lru_loses(seed):
    """The seed sets how long the handshake takes, and so where polls fall among the bursts."""

    def ports_at(tick):
        return [0] * 40 if tick % 8 == 0 else [1 + tick % 50]

    misses = {}
    for policy in ("lru", "lru-mad"):
        rig = SliceRig(port_rules(51), seed, policy=policy, capacity=4, poll_interval=0.03)
        rig.drain()
        run_in_ticks(rig, 200, ports_at)
        rig.check_all()
        misses[policy] = rig.status["misses"]
    assert misses["lru-mad"] < misses["lru"] / 2, misses
