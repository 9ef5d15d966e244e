"""On real tables, a small bridge with the controller forwards every packet as a bridge with the full table.

By default each table, capacity, policy and framework has a turn. FULL_MATRIX=1 runs all 48 combinations
of the papers' two policies, and each CacheFlow policy on an ACL and on routes.
"""

import functools
import itertools
import os

import pytest

from tests.support import scenarios
from tests.support.controllers import (
    assert_cache_at_work,
    assert_forwards_like_the_full_table,
    connected_bridge,
    controller,
)

# Enough packets to overflow each capacity.
PACKETS = {8: 3000, 200: 5000, 2000: 20000}
CASES = [
    ("acl1_10k", 8, "tc", "ryu"),
    ("fw1_10k", 200, "tc", "os-ken"),
    ("ipc1_10k", 200, "bucketing-bypass", "ryu"),
    ("routes", 2000, "bucketing-bypass", "ryu"),
]
CACHEFLOW = [
    ("acl1_10k", 200, "cover-set", "os-ken"),
    ("acl1_10k", 200, "dependent-set", "os-ken"),
    ("routes", 200, "mixed-set", "os-ken"),
]
if os.environ.get("FULL_MATRIX") == "1":
    CASES, CACHEFLOW = (
        list(itertools.product(*map(dict.fromkeys, zip(*cases)))) for cases in (CASES, CACHEFLOW)
    )
CASES = sorted(CASES + CACHEFLOW)  # by table, so that each is prepared once


@pytest.fixture(scope="module")
def prepared(ovs, data, tmp_path_factory):
    @functools.lru_cache(maxsize=1)
    def prepare(table):
        if table == "routes":
            scenario = scenarios.real_routes(data, tmp_path_factory.mktemp("routes"))
        else:
            scenario = scenarios.classbench(data / "classbench" / table)
        count = max(PACKETS[capacity] for name, capacity, *_ in CASES if name == table)
        return scenario, *scenario.traffic(ovs, count)

    return prepare


@pytest.mark.parametrize(("table", "capacity", "policy", "framework"), CASES)
def test_no_packet_differs(ovs, prepared, table, capacity, policy, framework):
    scenario, packets, answers = prepared(table)
    with (
        controller(scenario, framework, policy=policy, capacity=capacity) as process,
        connected_bridge(ovs, process, scenario, room=capacity) as bridge,
    ):
        assert_forwards_like_the_full_table(process, bridge, packets[: PACKETS[capacity]], answers)
        print(assert_cache_at_work(process, bridge, capacity))
