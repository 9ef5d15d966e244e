"""With slices, merged or not, a small bridge forwards as a bridge with the full table does.

By default each kind of table, way of cutting and framework has a turn. FULL_MATRIX=1 runs large tables, each
with both cuts, and the policies and frameworks in rotation.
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
FULL = os.environ.get("FULL_MATRIX") == "1"
CASES = [
    ("fw1_1k", "merged", "adaptive", "ryu"),
    ("routes", "merged", "adaptive", "os-ken"),
    ("every-field", "slices", "tc", "ryu"),
    ("every-field", "merged", "lru", "ryu"),
]
if FULL:
    TABLES = ("acl1_10k", "fw1_10k", "ipc1_10k", "routes", "every-field")
    OTHERS = itertools.cycle(("lru", "tc", "lru-mad", "bucketing-bypass", "elastic"))
    RUNS = [
        (table, cut, policy)
        for table in TABLES
        for cut in CUTS
        for policy in ("adaptive", next(OTHERS), "mixed-set")[: 2 + (cut == "slices")]
    ]
    CASES = [(*run, framework) for run, framework in zip(RUNS, itertools.cycle(("os-ken", "ryu")))]


@pytest.fixture(scope="module")
def prepared(ovs, data, tmp_path_factory):
    @functools.lru_cache(maxsize=1)
    def prepare(table):
        if table.endswith("k"):
            scenario = scenarios.classbench(data / "classbench" / table)
        elif table == "routes":
            scenario = scenarios.real_routes(data, tmp_path_factory.mktemp(table), 5000 if FULL else 500)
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
