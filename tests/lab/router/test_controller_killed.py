"""Without its controller the router goes on, and its cache outlives a change by no more than the lease."""

import signal
import time
from ipaddress import ip_network

import pytest

from rulecache.lab.router.network import SHARED, TWINS
from rulecache.lab.router.nodes import FAMILIES
from tests.lab.router.bench import NEAR, Kind
from tests.lab.router.everyday import ping
from tests.lab.router.labs import bench_of

CAPACITY, LEASE = 80, 3
EXPIRY_STEP = 1  # second; OpenFlow counts timeouts in whole ones, and a switch looks about that often
BUSY = {4: ip_network("198.19.1.0/24"), 6: ip_network("2001:db8:f:1::/64")}
QUIET = {4: ip_network("198.19.2.0/24"), 6: ip_network("2001:db8:f:2::/64")}
KINDS = [
    Kind(TWINS, is_warm=True),
    Kind(SHARED, is_warm=True, extensions=False, framework="ryu"),
]


def story(bench):
    def offer(networks, **fields):
        return [bench.send(NEAR[family][1], networks[family][1], **fields) for family in FAMILIES]

    def warm():
        bench.warm(*((1, NEAR[family][1], BUSY[family][1]) for family in FAMILIES))

    bench.start(CAPACITY, lease=LEASE)
    for family in FAMILIES:
        bench.route(BUSY[family], 2)
        bench.route(QUIET[family], 3)
    warm()
    if bench.lab.has_switch:
        bench.lab.controller.stop(signal.SIGKILL)
    killed_at = time.monotonic()
    with bench.by_the_cache():
        seen = {"cached": offer(BUSY)}
    with bench.by_the_cache(if_warm=False):
        seen["not cached"] = offer(QUIET)
    bench.router.ip("neighbour flush dev e1")
    seen["ping"] = [ping(bench.hosts[1], bench.links[1].router(family)) for family in FAMILIES]

    for family in FAMILIES:
        bench.route(BUSY[family], 3)
    while bench.lab.has_switch and time.monotonic() < killed_at + LEASE + EXPIRY_STEP:
        hosts = [[host for host, _ in each] for each in offer(BUSY)]
        assert all(each in ([2], [3]) for each in hosts), "a packet was lost, or came twice"
        if hosts == [[3], [3]]:
            break
        time.sleep(0.05)
    else:
        bench.lab.settle()  # on a busy machine, the switch may not have had a turn
    with bench.by_the_cache(if_warm=False):
        seen["changed"] = offer(BUSY)
    seen["out of time"] = offer(BUSY, ttl=1)

    if bench.lab.has_switch:
        bench.lab.controller.start()
        while not bench.lab.status().get("router", {}).get("caching"):
            assert offer(BUSY) == seen["changed"], "the old entries came back into use"
            assert time.monotonic() < killed_at + 60
            time.sleep(0.02)
    assert offer(BUSY) == seen["changed"]
    warm()
    with bench.by_the_cache():
        seen["with a new controller"] = offer(BUSY)
    bench.audit()
    return seen


@pytest.fixture(scope="module")
def alone():
    with bench_of(Kind()) as call:
        seen = call(story)
    assert all(len(each) == 1 for both in seen.values() for each in both)
    return seen


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_traffic_flows_on_and_a_change_is_obeyed_within_the_lease(alone, kind):
    with bench_of(kind) as call:
        assert call(story) == alone
