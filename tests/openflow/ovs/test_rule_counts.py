"""Once traffic has stopped, each rule has counted what it counts on a bridge with the full table."""

import functools
from random import Random

import pytest

from rulecache.lab.children import wait_until
from tests.support import scenarios
from tests.support.controllers import (
    assert_cache_at_work,
    assert_forwards_like_the_full_table,
    connected_bridge,
    controller,
    counters,
)
from tests.support.rule_counts import listed, reference, without_datapath_cache
from tests.support.traffic import make_packets

CAPACITY = 50
CASES = [
    ("acl1_1k", "adaptive", "slices", "ryu"),
    ("acl1_1k", "bucketing-bypass", "rules", "os-ken"),
    ("acl1_1k", "cover-set", "rules", "ryu"),
    ("routes", "lru", "slices", "ryu"),
]


@pytest.fixture(scope="module")
def ovs(installed_ovs):
    with without_datapath_cache() as switch:
        yield switch


@pytest.fixture(scope="module")
def prepared(ovs, data, tmp_path_factory):
    @functools.cache
    def prepare(table):
        if table == "routes":
            scenario = scenarios.real_routes(data, tmp_path_factory.mktemp(table), run_length=500)
        else:
            scenario = scenarios.classbench(data / "classbench" / table)
        packets = make_packets(scenario.matches, 3000, Random(0))
        return scenario, packets, *reference(ovs, scenario, packets)

    return prepare


@pytest.mark.parametrize(("table", "policy", "entries", "framework"), CASES)
def test_counts_equal_the_full_tables(ovs, prepared, table, policy, entries, framework):
    scenario, packets, answers, counts = prepared(table)
    with (
        controller(scenario, framework, policy=policy, entries=entries, capacity=CAPACITY) as process,
        connected_bridge(ovs, process, scenario, room=CAPACITY) as bridge,
    ):
        # In parts, so that a policy that works in periods sees several.
        for start in range(0, len(packets), 1000):
            assert_forwards_like_the_full_table(process, bridge, packets[start : start + 1000], answers)
        wait_until(
            lambda: sum(map(counters(process, bridge).get, ("hits", "misses"))) == len(packets), 10, 0.1
        )
        assert listed(process) == counts
        assert counts[0][0] > 0
        assert_cache_at_work(process, bridge, CAPACITY)
