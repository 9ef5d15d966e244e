"""Behind a switch, the router does what it does alone: with nothing cached, and with the routes cached."""

import json
import sys
from contextlib import contextmanager
from functools import cache
from ipaddress import ip_network

import pytest

from rulecache.lab.router.network import SHARED, TWINS
from rulecache.lab.router.nodes import FAMILIES
from tests.lab.router import everyday
from tests.lab.router.bench import NEAR, Bench, Kind
from tests.lab.router.labs import bench_of

CAPACITY = 68  # about twenty more than the fixed entries, so the checks evict each other's routes
VARIANTS = [
    Kind(SHARED, is_warm=True),
    Kind(TWINS, is_warm=True, extensions=False, framework="ryu"),
]
LENGTHY = (
    everyday.paths_with_weights,
    everyday.a_neighbour_announces_a_new_mac,
    everyday.a_neighbour_changes_its_mac_in_silence,
)


@contextmanager
def started(kind):
    with bench_of(kind) as call:
        call(Bench.start, CAPACITY)
        yield call


@pytest.fixture(scope="module")
def alone():
    with started(Kind()) as call:
        yield cache(lambda check, family: call(everyday.run, check, family))


@pytest.fixture(scope="module", params=[Kind(TWINS), Kind(TWINS, is_warm=True)], ids=str)
def switched(request):
    with started(request.param) as call:
        yield call


@pytest.fixture(scope="module", params=VARIANTS, ids=str)
def variant(request):
    with started(request.param) as call:
        yield call


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("check", everyday.CHECKS)
def test_as_the_router_alone(alone, switched, check, family):
    assert switched(everyday.run, check, family) == alone(check, family)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("check", [check for check in everyday.CHECKS if check not in LENGTHY])
def test_in_other_set_ups_too(alone, variant, check, family):
    assert variant(everyday.run, check, family) == alone(check, family)


def test_more_routes_than_fit_fill_the_switch_exactly_and_verify_agrees(switched):
    is_warm, peak, evictions, output = switched(closing_state)
    assert (evictions > 0) == is_warm and (peak == CAPACITY + 1) == is_warm, (peak, evictions)
    assert json.loads(output)["verdict"] == "agrees"


def closing_state(bench):
    for last in range(1, CAPACITY // 2):
        bench.route(ip_network(f"198.19.200.{last}"), 2)
    for _ in range(10):
        for last in range(1, CAPACITY // 2):
            bench.send(NEAR[4][1], f"198.19.200.{last}", expect=1)
    bench.audit()
    output = bench.router.run(
        sys.executable, "-m", "rulecache", "verify", "--json", "--http", bench.lab.controller.http
    )
    return bench.kind.is_warm, bench.occupancy.peak, bench.lab.status()["evictions"], output
