"""With CacheFlow, a small bridge forwards as one with the full table. FULL_MATRIX=1 runs every pair."""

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

CASES = [("acl1_10k", "cover-set"), ("acl1_10k", "dependent-set"), ("routes", "mixed-set")]
if os.environ.get("FULL_MATRIX") == "1":
    CASES = list(itertools.product(*(dict.fromkeys(column) for column in zip(*CASES))))


@pytest.mark.parametrize(("table", "policy"), CASES)
def test_no_packet_differs(ovs, data, tmp_path, table, policy):
    if table == "routes":
        scenario = scenarios.real_routes(data, tmp_path)
    else:
        scenario = scenarios.classbench(data / "classbench" / table)
    packets, answers = scenario.traffic(ovs, 5000)
    with (
        controller(scenario, "os-ken", policy=policy, capacity=200) as process,
        connected_bridge(ovs, process, scenario, room=200) as bridge,
    ):
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        print(assert_cache_at_work(process, bridge, 200))
