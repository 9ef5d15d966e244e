"""Replaced tables go away without a collection, and what is worked out ahead is what is then asked."""

import gc
import random
import threading
import weakref

import pytest

from rulecache.cache.back_end import BackEnd
from rulecache.cache.live_table import LiveTable
from rulecache.cache.tallies import Tallies
from rulecache.formats.flows.syntax import parse_flow
from rulecache.openflow.wire import packet_out
from rulecache.policies import POLICIES, find_policy
from rulecache.service import foresight
from rulecache.service.changer import Changer
from rulecache.settings.loading import without_collector
from rulecache.settings.options import Settings
from rulecache.table import prefix
from rulecache.table.edits import rule_key
from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes
from rulecache.table.slices import slices_of
from rulecache.table.wildcards import WildcardTable
from tests.support.graphs import random_routes, random_wildcards
from tests.support.model_rig import Rig


@pytest.fixture(autouse=True)
def thaw():
    yield
    gc.unfreeze()


def rules_of(table):
    if isinstance(table, RouteTable):
        return Routes(dict(table.routes.outcomes), dict(table.routes.lines))
    return list(table.rules)


@pytest.mark.parametrize("entries", ["rules", "slices"])
@pytest.mark.parametrize("make", [random_routes, random_wildcards])
@pytest.mark.parametrize("policy", POLICIES)
def test_no_policy_and_no_departed_switch_keeps_a_replaced_table(policy, make, entries):
    entries = "slices" if find_policy(policy).needs_independence else entries
    rig = Rig(make(random.Random(0), 12), policy=policy, entries=entries, capacity=4, change_timeout=0)
    rig.switch.after_flow_mod = lambda _: None
    controller = rig.controller
    changer = Changer(controller, threading.Lock())
    rules = rules_of(rig.case.graph)
    with without_collector():
        changer.replace(rules)  # the rig itself holds the first
        for event in ("nothing", "reconnects", "leaves"):
            old = weakref.ref(controller.live.full.table)
            rig.traffic(30)
            if event != "nothing":
                rig.connection.close()
            if event == "reconnects":
                rig.connect()
            changer.replace(rules)
            if event != "leaves":
                rig.settle()
            assert old() is None, event


def test_counts_made_while_a_handover_is_prepared_are_kept():
    def table(*ports):
        return FullTable(WildcardTable([parse_flow(f"tcp,tp_dst={port},actions=1", 1) for port in ports]))

    tallies, new = Tallies(table(1, 2, 3), packet_out.prepared), table(3, 2, 1)
    tallies[0].packets = 10
    tallies.foresee(new)
    tallies[0].packets += 1
    tallies[1].packets = 20
    tallies.on_replaced(new)
    assert [tallies[entry].packets for entry in range(3)] == [0, 20, 11]


@pytest.mark.parametrize("seed", range(10))
def test_what_is_remembered_across_edits_is_what_brute_force_finds(seed):
    rng = random.Random(seed)
    pool = list({rule_key(rule): rule for rule in random_wildcards(rng, 40).graph.rules}.values())
    table, probes = WildcardTable(pool[::2]), [rule.matches[0] for rule in pool]
    for _ in range(25):
        order, closures = list(table.entries()), {}
        for place, entry in enumerate(order):
            needs = [other for other in order[:place] if table.match(other).overlaps(table.match(entry))]
            closures[entry] = {entry}.union(*map(closures.get, needs))
            assert list(table.dependencies(entry)) == needs
            assert set(table.closure(entry, 6)) == (closures[entry] if len(closures[entry]) <= 6 else set())
        for probe in probes:
            overlapping = [entry for entry in order if table.match(entry).overlaps(probe)]
            assert table.strongest_overlapping(probe) == next(iter(overlapping), -1)
            assert table.find(probe) == [entry for entry in order if table.match(entry) == probe]
        table.foresee(probes, 8)
        table.apply({rule_key(rule): rng.choice((None, rule.outcome)) for rule in rng.sample(pool, 3)})


def test_an_edit_that_touches_much_of_a_cache_builds_a_table_beside_the_misses(monkeypatch):
    rules = [parse_flow(f"tcp,tp_dst={port},actions=1", 1) for port in range(400)]
    full, held = FullTable(WildcardTable(rules)), [rule.matches[0] for rule in rules]
    monkeypatch.setattr(Changer, "_caches", lambda _: [foresight.Held(held, 400, False, False)])
    changer = Changer(BackEnd(LiveTable(full), Settings()), threading.Lock())
    changer.change(["priority=40000,tcp,tp_dst=7,actions=drop"], [])
    assert changer.live.full.table is full.table
    assert changer.change(["priority=40000,tcp,actions=drop"], []).added == 1
    assert changer.live.full.table is not full.table
    assert changer.live.full.table.rule_count == 402


@pytest.mark.parametrize("seed", range(5))
def test_a_route_table_answers_alike_with_foresight_and_after_an_edit(seed):
    rng = random.Random(seed)
    rules = rules_of(random_routes(rng, 20).graph)
    plain, told = (RouteTable(Routes(dict(rules.outcomes))) for _ in range(2))
    regions = [
        prefix.shorten(route, max(0, (route & 0xFF) - cut)) for route in rules.outcomes for cut in (0, 1)
    ]
    matches = list(map(prefix.to_match, regions))

    def answers(table):
        slices = slices_of(FullTable(table))
        found = [[table.outcome(entry) for entry in table.find(match)] for match in matches]
        return found, [(region in table, region in slices, slices.outcome(region)) for region in regions]

    for _ in range(5):
        told.foresee(matches)
        slices_of(FullTable(told)).foresee(matches)
        assert answers(told) == answers(plain)
        edits = {
            region: rng.choice([None, *rules.outcomes.values()][:3]) for region in rng.sample(regions, 6)
        }
        told.apply(edits)
        plain.apply(edits)
        assert answers(told) == answers(plain)
