"""On real tables, a small bridge with the controller forwards every packet as a bridge with the full table.

By default each table meets each policy, framework and capacity at least once. FULL_MATRIX=1 runs all cases.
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

TABLES = ["acl1_10k", "fw1_10k", "ipc1_10k", "routes"]
SETUPS = [("bucketing-bypass", "os-ken"), ("tc", "ryu"), ("bucketing-bypass", "ryu"), ("tc", "os-ken")]
# Enough packets to overflow each capacity.
PACKETS = {8: 3000, 200: 5000, 2000: 20000}


def cases():
    if os.environ.get("FULL_MATRIX") == "1":
        return [(table, size, *setup) for table, size, setup in itertools.product(TABLES, PACKETS, SETUPS)]
    return [
        (table, size, *SETUPS[(row + column) % len(SETUPS)])
        for row, table in enumerate(TABLES)
        for column, size in enumerate(PACKETS)
    ]


@pytest.fixture(scope="module")
def prepared(ovs, data, tmp_path_factory):
    @functools.lru_cache(maxsize=1)
    def prepare(table):
        if table == "routes":
            scenario = scenarios.real_routes(data, tmp_path_factory.mktemp("routes"))
        else:
            scenario = scenarios.classbench(data / "classbench" / table)
        return scenario, *scenario.traffic(ovs, max(PACKETS.values()))

    return prepare


@pytest.mark.parametrize(("table", "capacity", "policy", "framework"), cases())
def test_no_packet_differs(ovs, prepared, table, capacity, policy, framework):
    scenario, packets, answers = prepared(table)
    with (
        controller(scenario, framework, policy=policy, capacity=capacity) as process,
        connected_bridge(ovs, process, scenario, room=capacity) as bridge,
    ):
        assert_forwards_like_the_full_table(process, bridge, packets[: PACKETS[capacity]], answers)
        print(assert_cache_at_work(process, bridge, capacity))
