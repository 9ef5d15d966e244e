from collections import Counter
from itertools import chain

import pytest

from rulecache.formats.flows.syntax import parse_flow
from rulecache.simulation.destinations import drifting, header_pool, steady
from rulecache.simulation.synthetic import synthetic_routes
from rulecache.table import prefix
from rulecache.table.actions import Outcome
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes
from rulecache.table.wildcards import WildcardTable


def route_table(*routes):
    return RouteTable(Routes(dict.fromkeys(routes, Outcome()), dict.fromkeys(routes, 1)))


def test_generated_routes_nest_like_real_ones():
    table = RouteTable(synthetic_routes(5000, seed=3))
    routes = list(table.entries())
    assert len(routes) == 5000
    assert 0.58 < sum(prefix.unpack(route)[1] == 24 for route in routes) / 5000 < 0.68
    assert 0.45 < sum(table.parent(route) is not None for route in routes) / 5000 < 0.6
    assert max(map(table.closure_size, routes)) > 100


def test_the_seed_decides_everything():
    def workload(seed):
        routes = synthetic_routes(200, seed)
        return routes, header_pool(RouteTable(routes), 50, seed), list(drifting(50, 200, seed))

    assert workload(1) == workload(1)
    assert all(one != other for one, other in zip(workload(1), workload(2)))


def test_a_route_draws_traffic_by_the_root_of_its_size():
    wide, narrow = prefix.pack(10 << 24, 16, False), prefix.pack(11 << 24, 20, False)
    table = route_table(wide, narrow)
    counts = Counter(map(table.lookup, header_pool(table, 10_000)))
    assert set(counts) == {wide, narrow}
    assert counts[wide] / counts[narrow] == pytest.approx(4, rel=0.1)


def test_neither_family_crowds_the_other_out():
    table = route_table(prefix.pack(10 << 24, 24, False), prefix.pack(0x2A00 << 112, 48, True))
    assert min(Counter(map(table.lookup, header_pool(table, 1000))).values()) > 400


def test_a_rule_with_many_entries_draws_no_more_than_another():
    flows = ["tcp,tp_dst=1-65534,actions=drop", "udp,nw_src=10.0.0.0/8,actions=drop", "arp,actions=drop"]
    table = WildcardTable([parse_flow(flow)._replace(line=line) for line, flow in enumerate(flows)])
    counts = Counter(table.line(table.lookup(header)) for header in header_pool(table, 3000))
    assert [counts[line] for line in range(3)] == pytest.approx([1000] * 3, rel=0.1)


def test_steady_traffic_follows_zipf():
    counts = Counter(chain.from_iterable(steady(1000, 200_001)))
    harmonic = sum(1 / rank for rank in range(1, 1001))
    assert sum(counts.values()) == 200_001
    for rank in (1, 2, 10):
        assert counts[rank - 1] == pytest.approx(200_001 / rank / harmonic, rel=0.06)


def test_drifting_traffic_changes_its_favourites():
    places = list(chain.from_iterable(drifting(1000, 200_003)))
    first, last = (
        {place for place, _ in Counter(part).most_common(50)} for part in (places[:20_000], places[-20_000:])
    )
    assert len(places) == 200_003
    assert 8 < len(first & last) < 32  # after nine swaps, 0.9 ** 9 of them are left
