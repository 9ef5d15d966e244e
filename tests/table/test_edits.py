"""An edited table is the table that a fresh build of the edited rules gives."""

import random

import pytest

from rulecache.simulation.destinations import header_inside
from rulecache.table import prefix
from rulecache.table.actions import Action, Outcome
from rulecache.table.base import UNMATCHED
from rulecache.table.edits import edited_rules, rule_key
from rulecache.table.match import Match, range_masks
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes, Rule
from rulecache.table.wildcards import WildcardTable
from rulecache.table.wildcards.index import SPARE
from tests.support.graphs import random_routes, random_wildcards


def outcome(rng):
    return rng.choice([None, *(Outcome((Action("output", port),)) for port in (1, 2))])


def assert_alike(edited, fresh, matches, rng):
    places = {entry: place for place, entry in enumerate(edited.entries())}
    fresh_places = {entry: place for place, entry in enumerate(fresh.entries())}
    places[UNMATCHED] = fresh_places[UNMATCHED] = None
    assert (len(edited), edited.rule_count) == (len(fresh), fresh.rule_count)
    assert sorted(edited.entries(), key=edited.rank) == list(edited.entries())
    assert [depth for _, depth in edited.depths()] == [depth for _, depth in fresh.depths()]
    for ours, theirs in zip(edited.entries(), fresh.entries()):
        assert (edited.match(ours), edited.outcome(ours)) == (fresh.match(theirs), fresh.outcome(theirs))
        assert ours in edited and ours in edited.find(edited.match(ours))
        for ask in (
            lambda table, entry: table.dependencies(entry),
            lambda table, entry: table.closure(entry, 6),
        ):
            assert [places[each] for each in ask(edited, ours)] == [
                fresh_places[each] for each in ask(fresh, theirs)
            ]
    for match in matches:
        header = header_inside(match, rng)
        assert places[edited.lookup(header)] == fresh_places[fresh.lookup(header)]


@pytest.mark.parametrize("seed", range(20))
def test_routes(seed):
    rng = random.Random(seed)
    every = [
        *random_routes(rng, 31).graph.entries(),
        0,
        prefix.pack(0, 0, True),
        prefix.pack(1 << 127, 1, True),
    ]
    table = random_routes(rng, rng.randrange(20)).graph
    routes = dict(table.routes.outcomes)
    for _ in range(15):
        edits = {route: outcome(rng) for route in rng.sample(every, 3)}
        applied = table.apply(edits)
        assert set(applied.entries()) == {route for route in edits if edits[route] != routes.get(route)}
        routes = {route: given for route, given in {**routes, **edits}.items() if given}
        fresh = RouteTable(Routes(dict(routes)))
        assert table.sizes == fresh.sizes
        parents = {child: entry for entry in fresh.entries() for child in fresh.dependencies(entry)}
        assert all(table.parent(entry) == parents.get(entry) for entry in fresh.entries())
        assert_alike(table, fresh, map(prefix.to_match, every), rng)


def ranged(rng):
    tcp = Match().with_field("eth_type", rng.choice((0x0800, 0x86DD))).with_field("ip_proto", 6)
    masks = range_masks(rng.randrange(250, 256), rng.randrange(256, 260))
    return Rule(
        1, rng.choice((1, 50, 99)), tuple(tcp.with_field("tcp_dst", *each) for each in masks), Outcome(())
    )


@pytest.mark.parametrize("seed", range(20))
def test_wildcard_rules(seed):
    rng = random.Random(seed)
    every = [*random_wildcards(rng, 16).graph.rules, *(ranged(rng) for _ in range(4))]
    every = list({rule_key(rule): rule for rule in every}.values())
    rules = rng.sample(every, rng.randrange(8))
    table = WildcardTable(rules)
    for _ in range(6):
        edits = {rule_key(rule): outcome(rng) for rule in rng.sample(every, 3)}
        applied = table.apply(edits)
        assert not any(entry in table for entry in applied.deleted)
        rules = edited_rules(rules, edits)
        assert_alike(table, WildcardTable(rules), [match for rule in every for match in rule.matches], rng)


def test_a_table_tells_when_its_spare_room_is_spent():
    edits = {(port, (Match().with_field("in_port", port),)): Outcome(()) for port in range(SPARE)}
    table = WildcardTable([])
    table.apply(edits)
    assert len(table) == SPARE
    assert not table.has_room_for({(1, (Match(),)): Outcome(())})
