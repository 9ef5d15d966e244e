"""The promise while the table changes, on a switch that reorders. SEEDS=N runs N times as many cases."""

import os
import random
from collections import Counter
from itertools import cycle

import pytest

from rulecache.policies import POLICIES, find_policy
from rulecache.table import prefix
from rulecache.table.actions import Action, Outcome
from rulecache.table.match import Match
from rulecache.table.rules import Rule
from rulecache.table.wildcards import WildcardTable
from tests.support import model_wire as wire
from tests.support.graphs import NETWORK
from tests.support.model_changes import ChangeRig
from tests.support.model_switch import ModelSwitch, overlap
from tests.support.model_tables import ACTIONS, ModelTable

SEEDS = int(os.environ.get("SEEDS", "1"))
KINDS = ("routes", "wildcards")
CUTS = {"rules": {"entries": "rules"}, "slices": {"entries": "slices"}, "merged": {"merge": True}}
WAYS = [
    (policy, cut)
    for policy in POLICIES
    for cut in CUTS
    if cut != "rules" or not find_policy(policy).needs_independence
]
if os.environ.get("FULL_MATRIX") != "1":
    # Merging changes what a slice is, and nothing in a policy, so policies take the two cuts in turn.
    SPARED = set(zip(POLICIES, cycle(("slices", "merged")))) - {("adaptive", "slices")}
    WAYS = [way for way in WAYS if way not in SPARED]
TROUBLES = ("none", "budget", "refusals", "refused modifies", "table full", "reconnection")
PINNED = WildcardTable([Rule(1, 9, (Match().with_field("in_port", 4),), Outcome((Action("output", 1),)))])


def make_rig(seed, kind, policy, cut, trouble="none", **settings):
    rng = random.Random(seed)
    capacity = rng.randint(5, 12)
    limit = capacity - 1 if trouble == "table full" else 1000
    switch = ModelSwitch(seed, limit=limit, bundles=rng.random() < 0.5)
    table = ModelTable.random(rng, kind)
    if trouble == "refusals":
        actions, matches = rng.choice(ACTIONS), [table.matches(key)[0] for key in rng.sample(table.keys, 3)]
        switch.refuses = lambda mod: mod.priority and (mod.match in matches or mod.actions == actions)
    elif trouble == "refused modifies":
        switch.refuses = lambda mod: mod.command != wire.Command.ADD
    settings = {
        "capacity": capacity,
        "alpha": rng.choice((1, 1, 2)),
        "default": rng.choice(ACTIONS),
        "pinned": PINNED if rng.random() < 0.2 and trouble != "refusals" else None,
        "poll_interval": rng.choice((0.02, 0.1)),
        "audit_interval": rng.choice((0.15, 30)),
        "flow_mods_per_second": 12 if trouble == "budget" else 0,
        **CUTS[cut],
        **settings,
    }
    return ChangeRig(table, seed, switch=switch, policy=policy, **settings)


def change_at_random(rig):
    rng, table = rig.rng, rig.table
    draw = rng.random()
    if draw < 0.65:
        rig.edit(table.random_edits(rng))
    elif draw < 0.85:
        rig.load(table.edited(table.random_edits(rng)))
    else:
        rig.load(ModelTable.random(rng, rng.choice(KINDS)))


def run_changes(seed, kind, policy, cut, trouble):
    rig = make_rig(seed, kind, policy, cut, trouble)
    rig.traffic(40, pace=8)
    for _ in range(8):
        change_at_random(rig)
        if trouble == "reconnection" and rig.rng.random() < 0.3:
            rig.traffic(rig.rng.randrange(4), pace=8)
            rig.connect()
        rig.traffic(rig.rng.choice((0, 2, 10, 30)), pace=8)
        if rig.rng.random() < 0.4:
            rig.await_acknowledgement()
            rig.traffic(20, pace=8)
    rig.check_all(may_lose=trouble == "reconnection")
    return rig


def seeds(*names, count=1):
    """Other ones for each test, so that the few cases of each add up."""
    rng = random.Random(repr(names))
    return [rng.randrange(10**9) for _ in range(count * SEEDS)]


@pytest.mark.parametrize(("policy", "cut"), WAYS)
def test_each_packet_gets_the_old_actions_or_the_new_and_once_acknowledged_the_new(policy, cut):
    total = Counter()
    for trouble in TROUBLES:
        for seed in seeds(policy, cut, trouble, count=2 if cut == "rules" else 1):
            case = seed, KINDS[seed % 2], policy, cut, trouble
            print(case)
            rig = run_changes(*case)
            total.update(hits=rig.status["hits"], errors=len(rig.switch.errors), done=rig.acknowledged)
    assert total["hits"] > 20 and total["done"] > 10, total


@pytest.mark.parametrize("cut", ["slices", "merged"])
@pytest.mark.parametrize(("old", "new"), [KINDS, KINDS[::-1]])
def test_slices_of_one_kind_of_table_do_not_pass_for_those_of_the_other(old, new, cut):
    for seed in range(4):
        rig = make_rig(seed, old, "lru", cut)
        rig.traffic(40, pace=8)
        rig.load(ModelTable.random(rig.rng, new))
        rig.check_all()
        slices = rig.policy.graph
        assert all(slices.find(slices.match(entry)) == [entry] for entry in rig.policy.cached)


@pytest.mark.parametrize("policy", ["cover-set", "mixed-set"])
def test_a_cover_that_awaits_its_replacement_does_not_leave_with_the_outdated_flows(policy):
    """A small budget keeps replacements waiting while the next change comes."""
    for seed in seeds(policy, count=8):
        print(seed)
        run_changes(seed, KINDS[seed % 2], policy, "rules", "budget")
    run_changes(566682264, "routes", policy, "rules", "refusals")


def touched(old, new, cut):
    """The matches of the rules that differ; for whole rules, also of those that depend on one of them."""
    keys = [key for key in old.keys if old.rules.get(key) != new.rules.get(key)]
    matches = [match for key in keys for match in old.matches(key)]
    for match, _ in old.flows() if cut == "rules" else ():
        if any(overlap(match, other) for other in matches):
            matches.append(match)
    return matches


@pytest.mark.parametrize(("policy", "cut"), WAYS)
def test_entries_that_a_change_does_not_touch_get_no_flow_mod(policy, cut):
    stayed = 0
    for kind in KINDS:
        for seed in seeds(policy, cut, kind):
            rig = make_rig(seed, kind, policy, cut, pinned=None, capacity=14, alpha=1)
            for reload in (False, True, False):
                rig.traffic(40, pace=4)
                rig.settle()
                old, before, mods = rig.table, rig.cached(), len(rig.flow_mods)
                edits = dict(list(old.random_edits(rig.rng).items())[:2])
                rig.load(old.edited(edits)) if reload else rig.edit(edits)
                rig.check_all()
                named = {(mod.priority, mod.match) for _, mod in rig.flow_mods[mods:]}
                changed = touched(old, rig.table, cut)
                for flow in before:
                    reach = (
                        [flow.match in changed]
                        if cut == "rules"
                        else [overlap(flow.match, m) for m in changed]
                    )
                    if not any(reach):
                        assert (flow.priority, flow.match) not in named and flow in rig.cached(), (seed, kind)
                        stayed += 1
    assert stayed


def counts(rig):
    table, tallies = rig.live.full.table, rig.live.tallies
    if rig.table.kind == "routes":
        entries = {route: [route] for route in table.entries()}
    else:
        entries = {(rule.priority, rule.matches): span for rule, span in table.page(0, 1000)}
    found = {key: filter(None, map(tallies.peek, span)) for key, span in entries.items()}
    return +Counter({key: sum(tally.packets for tally in some) for key, some in found.items()})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("policy", "cut"), [("bucketing-bypass", "rules"), ("mixed-set", "rules"), ("adaptive", "slices")]
)
def test_a_rule_keeps_its_counts_for_as_long_as_it_is_in_the_table(policy, cut, kind):
    for seed in seeds(policy, cut, kind, count=3):
        rig, expected = make_rig(seed, kind, policy, cut, pinned=None), Counter()
        for _ in range(6):
            sent = len(rig.sent)
            rig.traffic(30, pace=4)
            rig.settle()
            expected.update(map(rig.table.winner, list(rig.sent.values())[sent:]))
            edits = rig.table.random_edits(rig.rng)
            # To a reload, a match that goes at one priority and comes at another is a rule that moved.
            may_move = len({rig.table.matches(key)[0] for key in edits}) < len(edits)
            rig.edit(edits) if may_move or rig.rng.random() < 0.4 else rig.load(rig.table.edited(edits))
            rig.check_all()
            expected = Counter({key: count for key, count in expected.items() if key in rig.table.rules})
            assert counts(rig) == expected, seed
        assert rig.status["hits"]


def test_rules_keep_their_counts_when_a_reload_shifts_all_priorities():
    rig = make_rig(0, "wildcards", "bucketing-bypass", "rules", pinned=None)
    rig.traffic(100)
    rig.settle()
    before = counts(rig)
    rules = {(priority + 100, matches): actions for (priority, matches), actions in rig.table.rules.items()}
    rig.load(ModelTable("wildcards", list(rules), rules))
    assert len(before) > 3
    assert counts(rig) == {(priority + 100, matches): count for (priority, matches), count in before.items()}


def route(address, length):
    return prefix.pack(NETWORK + address, length, False)


def tc_rig(cut):
    routes = dict.fromkeys((route(0, 28), route(0, 30), route(4, 30), route(8, 30)), ACTIONS[1])
    rig = ChangeRig(ModelTable("routes", list(routes), routes), policy="tc", capacity=4, alpha=3, **CUTS[cut])
    rig.settle()
    return rig


def request(rig, address, times):
    for _ in range(times):
        rig.send(rig.packet((1, NETWORK, NETWORK + address, 17, 0)))
        rig.drain()


@pytest.mark.parametrize("cut", ["rules", "slices"])
def test_tc_takes_an_update_as_alpha_negative_requests(cut):
    rig = tc_rig(cut)
    request(rig, 0, 3)
    request(rig, 4, 3)
    assert rig.policy.cached == {route(0, 30), route(4, 30)}
    rig.edit({route(0, 30): ACTIONS[2]})  # they pay for the eviction of one entry
    rig.check_all()
    assert rig.policy.cached == {route(4, 30)}


@pytest.mark.parametrize("cut", ["rules", "slices"])
def test_tcs_phase_survives_changes_to_other_routes(cut):
    rig = tc_rig(cut)
    request(rig, 4, 3)
    request(rig, 0, 2)
    for edits in ({route(12, 31): ACTIONS[2]}, {route(8, 30): None}, {route(12, 31): ACTIONS[3]}):
        rig.edit(edits)
        rig.check_all()
    assert rig.policy.cached == {route(4, 30)}
    request(rig, 0, 1)
    assert rig.policy.cached == {route(0, 30), route(4, 30)}
