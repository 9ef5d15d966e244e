"""The promise, on a switch that reorders. The rig checks the switch's table after every single flow-mod.

CacheFlow acts only at polls and uses covers, so it has test_cacheflow_promise.py.
"""

import os
import random
from collections import Counter
from itertools import product

import pytest

from rulecache.policies import POLICIES, find_policy
from rulecache.policies.cacheflow import CacheFlow
from rulecache.table.actions import Action, Outcome
from rulecache.table.match import Match
from rulecache.table.rules import Rule
from rulecache.table.wildcards import WildcardTable
from tests.support import model_wire as wire
from tests.support.graphs import random_routes, random_wildcards
from tests.support.model_rig import Rig
from tests.support.model_switch import ModelSwitch

NAMES = [
    name
    for name in POLICIES
    if not find_policy(name).needs_independence and not issubclass(find_policy(name), CacheFlow)
]
KINDS = (random_routes, random_wildcards)
every_pair = pytest.mark.parametrize(("make", "policy"), list(product(KINDS, NAMES)))


def in_turn(first):
    """Each policy with one kind of table, for what is the same under all. FULL_MATRIX=1 runs every pair."""
    if os.environ.get("FULL_MATRIX") == "1":
        return every_pair
    pairs = [(KINDS[number % 2], name) for number, name in enumerate(NAMES, first)]
    return pytest.mark.parametrize(("make", "policy"), pairs)


PINNED = WildcardTable(
    [
        Rule(1, 9, (Match().with_field("in_port", 4).with_field("vlan_vid", 0),), Outcome(())),
        Rule(2, 8, (Match().with_field("in_port", 4),), Outcome((Action("output", 1),))),
        Rule(3, 7, (Match().with_field("eth_type", 0x88B5),), Outcome((Action("output", 2),))),
    ]
)


def cases(make, count):
    for seed in range(count):
        rng = random.Random(seed)
        yield seed, rng, make(rng, rng.randint(8, 24))


def totals(rig):
    return Counter({name: rig.status[name] for name in ("hits", "installs", "evictions", "errors")})


def adds(rig):
    return [mod for _, mod in rig.flow_mods if mod.command == wire.Command.ADD and mod.priority]


@every_pair
def test_every_packet_gets_the_full_tables_actions_once_and_is_counted(make, policy):
    total = Counter()
    for seed, rng, case in cases(make, 16):
        default = rng.choice([(), (Action("output", 3),)])
        options = {"alpha": rng.randint(1, 2), "poll_interval": rng.choice((0.01, 0.2, 5))}
        rig = Rig(case, seed, policy=policy, capacity=rng.randint(1, 10), default=default, **options)
        rig.traffic(250)
        rig.check_all()
        assert rig.status["installs"] == len(adds(rig))
        total += totals(rig)
    assert min(total["hits"], total["evictions"]) > 200 and not total["errors"]


@every_pair
def test_policy_learns_of_each_hit_from_the_flow_counters(make, policy, monkeypatch):
    rig = Rig(make(random.Random(0), 24), policy=policy, capacity=24, alpha=1)
    rig.traffic(150)
    rig.settle()
    told, hits = Counter(), Counter()
    monkeypatch.setattr(rig.policy, "hit", lambda entry, count=1: told.update({entry: count}))
    entry_of = {flow.cookie: entry for entry, flow in rig.installed().items()}
    for entry in rig.rng.choices(list(entry_of.values()), k=60):
        packet = rig.packet(rig.header_for(entry))
        if not rig.switch.lookup(packet).is_table_miss:
            hits[entry_of[rig.send(packet).cookie]] += 1
    rig.settle()
    assert told == hits and len(hits) > rig.switch.part


@in_turn(1)
def test_pinned_flows_stand_above_the_table_and_count_against_the_capacity(make, policy):
    total = Counter()
    for seed, rng, case in cases(make, 6):
        rig = Rig(case, seed, policy=policy, capacity=rng.randint(3, 9), alpha=1, pinned=PINNED)
        rig.traffic(200)
        rig.check_all()
        assert len(rig.switch.flows) == 1 + len(PINNED) + len(rig.installed())
        total += totals(rig)
    assert total["evictions"] > 20


@in_turn(0)
def test_past_the_budget_misses_are_forwarded_and_the_rate_holds(make, policy):
    rate, spent, wanted = 4, 0, 0
    for seed, _, case in cases(make, 5):
        rig, free = (
            Rig(case, seed, policy=policy, capacity=5, alpha=1, flow_mods_per_second=budget)
            for budget in (rate, 0)
        )
        rig.settle()  # an idle while must not build up more than a second's worth
        rig.now += 60
        for each in (rig, free):
            each.traffic(250, pace=30)
            each.check_all()
        times = [time for time, mod in rig.flow_mods if mod.priority]
        for first, start in enumerate(times):
            for number, end in enumerate(times[first:], 1):
                assert number <= rate * (1 + end - start + 0.1)  # a tenth of a second for the pipe
        spent, wanted = spent + len(times), wanted + len(free.flow_mods)
    assert 5 * rate < spent < wanted / 2


@every_pair
def test_refused_install_holds_back_its_dependents_and_is_not_tried_again(make, policy):
    held_back = installs = 0
    for seed, rng, case in cases(make, 10):
        rig = Rig(case, seed, policy=policy, capacity=12, alpha=1)
        refused = rng.sample(sorted(case.closures), 4)
        matches = {rig.rules[entry][0] for entry in refused}
        rig.switch.refuses = lambda mod, matches=matches: mod.match in matches
        rig.traffic(250)
        rig.check_all()
        tried = Counter(mod.match for mod in adds(rig) if mod.match in matches)
        assert set(tried.values()) <= {1}
        failed = {entry for entry in refused if rig.rules[entry][0] in tried}
        held_back += sum(bool(closure & failed - {entry}) for entry, closure in case.closures.items())
        installs += rig.status["installs"]
    assert held_back > 10 and installs > 30


@in_turn(1)
def test_refused_pinned_flow_leaves_all_traffic_to_the_controller(make, policy):
    switch = ModelSwitch()
    switch.refuses = lambda mod: any(name == "vlan_vid" for name, _, _ in mod.match)
    rig = Rig(make(random.Random(0), 16), switch=switch, policy=policy, capacity=9, alpha=1, pinned=PINNED)
    rig.traffic(150)
    rig.check_all()
    assert switch.errors == [wire.NOT_PERMITTED] and not rig.installed()


@in_turn(0)
def test_table_full_lowers_the_capacity_to_what_the_switch_holds_and_never_further(make, policy):
    exact = 0
    for seed, rng, case in cases(make, 12):
        room = rng.randint(2, 5)
        switch, capacity = ModelSwitch(seed, limit=room + 1), room + rng.randint(1, 3)
        rig = Rig(case, seed, switch=switch, policy=policy, capacity=capacity, alpha=1)
        rig.traffic(150, pace=3)
        rig.check_all()
        assert room <= rig.status["capacity"] <= capacity - bool(switch.errors), seed
        if rig.status["capacity"] == room:
            exact += 1
            errors = len(switch.errors)
            rig.traffic(50)
            rig.check_all()
            assert len(switch.errors) == errors
    assert exact >= 3


@in_turn(1)
def test_without_a_capacity_it_takes_what_the_switch_has_free(make, policy):
    rig = Rig(make(random.Random(0), 20), switch=ModelSwitch(limit=5), policy=policy, alpha=1)
    rig.traffic(250)
    rig.check_all()
    assert rig.status["capacity"] == 4 and rig.status["evictions"] > 0 and not rig.switch.errors


@in_turn(0)
def test_connection_lost_at_any_moment_leaves_a_safe_table_and_caching_resumes(make, policy):
    resumed = 0
    for seed, rng, case in cases(make, 6):
        rig = Rig(case, seed, policy=policy, capacity=9, alpha=1, pinned=rng.choice((PINNED, None)))
        for _ in range(4):
            rig.traffic(rng.randrange(60))
            if rng.random() < 0.5:  # else the controller has not noticed yet
                rig.connection.close()
            rig.connect()
        before = rig.status["installs"]
        rig.traffic(60)
        rig.check_at_rest()
        rig.check_packets(may_lose=True)
        resumed += rig.status["installs"] > before
    assert resumed > 3


@in_turn(1)
def test_each_switch_has_a_cache_of_its_own(make, policy):
    case = make(random.Random(0), 20)
    one = Rig(case, 1, policy=policy, capacity=6, alpha=1)
    other = Rig(case, 2, switch=ModelSwitch(2, dpid=2), controller=one.controller)
    for rig in (one, other) * 3:
        rig.traffic(50)
    for rig in (one, other):
        rig.check_all()
        assert rig.status["installs"] > 0
