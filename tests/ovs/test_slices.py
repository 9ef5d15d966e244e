"""With slices, merged or not, a small bridge forwards and counts as a bridge with the full table does.

By default each table, way of cutting and framework has a turn. FULL_MATRIX=1 runs every combination.
"""

import functools
import itertools
import os

import pytest

from tests.support import scenarios
from tests.support.controllers import (
    assert_forwards_like_the_full_table,
    connected_bridge,
    controller,
    settled_counters,
)
from tests.support.every_field import every_field

CAPACITY = 50
CUTS = {"slices": {"entries": "slices"}, "merged": {"merge": True}}
CASES = [
    ("acl1_10k", "slices", "adaptive", "os-ken"),
    ("fw1_10k", "merged", "adaptive", "ryu"),
    ("ipc1_10k", "slices", "tc", "ryu"),
    ("routes", "merged", "adaptive", "os-ken"),
    ("every-field", "slices", "lru", "ryu"),
    ("every-field", "merged", "lru", "os-ken"),
]
if os.environ.get("FULL_MATRIX") == "1":
    CASES = list(itertools.product(*(dict.fromkeys(column) for column in zip(*CASES))))


@pytest.fixture(scope="module")
def prepared(ovs, data, tmp_path_factory):
    @functools.lru_cache(maxsize=1)
    def prepare(table):
        if table.endswith("10k"):
            scenario = scenarios.classbench(data / "classbench" / table)
        elif table == "routes":
            scenario = scenarios.real_routes(data, tmp_path_factory.mktemp(table))
        else:
            scenario = every_field(tmp_path_factory.mktemp(table))
        return scenario, *scenario.traffic(ovs, 2400)

    return prepare


@pytest.mark.parametrize(("table", "cut", "policy", "framework"), CASES)
def test_no_packet_differs(ovs, prepared, table, cut, policy, framework):
    scenario, packets, answers = prepared(table)
    with (
        controller(scenario, framework, policy=policy, capacity=CAPACITY, **CUTS[cut]) as process,
        connected_bridge(ovs, process, scenario, room=CAPACITY) as bridge,
    ):
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        seen = settled_counters(process, bridge)
        assert seen["installs"] > 0, seen
        assert seen["errors"] == 0, process.log()
        assert "Traceback" not in process.log()
