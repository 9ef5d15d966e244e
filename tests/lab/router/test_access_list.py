"""An access list denies what nftables, told the same by hand, denies on the router alone."""

import signal
import sys
import tempfile
from ipaddress import ip_network
from itertools import product
from pathlib import Path

import pytest

from rulecache.lab.router.network import SHARED, TWINS
from rulecache.lab.router.nodes import FAMILIES
from tests.lab.router.bench import NEAR, Kind, is_traffic
from tests.lab.router.frames import datagram, framed, source_port
from tests.lab.router.labs import bench_of

CAPACITY = 100
BUSY = {4: ip_network("198.19.1.0/24"), 6: ip_network("2001:db8:f:1::/64")}
QUIET = {4: ip_network("198.19.2.0/24"), 6: ip_network("2001:db8:f:2::/64")}
PORTS = (1000, 2000, 3000)
TRUSTED, ORDINARY, BANNED = SOURCES = (1, 2, 3)  # within NEAR
KINDS = [
    Kind(TWINS),
    Kind(TWINS, is_warm=True),
    Kind(SHARED, is_warm=True, extensions=False, framework="ryu"),
]


def flows(port):
    return "".join(
        f"priority=4,{ip},{source}={NEAR[family][TRUSTED]},actions=normal\n"
        f"priority=3,{ip},{source}={NEAR[family][BANNED]},actions=drop\n"
        f"priority=2,{udp},tp_src={port},actions=drop\n"
        f"priority=1,{ip},actions=normal\n"
        for family, ip, source, udp in ((4, "ip", "nw_src", "udp"), (6, "ipv6", "ipv6_src", "udp6"))
    )


def nftables(port):
    rules = "".join(
        f"{ip} saddr {NEAR[family][TRUSTED]} accept; {ip} saddr {NEAR[family][BANNED]} drop; "
        for family, ip in ((4, "ip"), (6, "ip6"))
    )
    chain = f"type filter hook forward priority 0; {rules} udp sport {port} drop;"
    return f"flush ruleset\ntable inet reference {{ chain forward {{ {chain} }}; }}\n"


def deny(bench, port, is_first=False):
    path = Path(tempfile.gettempdir(), "list.flows")
    path.write_text(flows(port))
    if is_first:
        bench.start(CAPACITY, acl=path, lease=3600)
    elif bench.lab.has_switch:
        bench.router.run(sys.executable, "-m", "rulecache", "load", path, "--http", bench.lab.controller.http)
        bench.lab.settle()
    if not bench.lab.has_switch:
        bench.router.run("nft", "-f", "-", stdin=nftables(port))


def offer(bench, networks):
    packets = (
        datagram(str(NEAR[family][source]), str(networks[family][1]), port)
        for family, source, port in product(FAMILIES, SOURCES, PORTS)
    )
    return bench.exchange(1, [framed(bench.links[1], packet) for packet in packets])


def warm(bench, expected):
    """Until no packet reaches the kernel. Its counters would not show those that it denies."""
    tap = bench.router.tap("e1")

    def is_warm():
        assert offer(bench, BUSY) == expected  # also while only one of the two caches has what it takes
        return not [frame for frame in tap.frames() if is_traffic(frame)]

    if bench.kind.is_warm:
        bench.eventually(lambda: all(is_warm() for _ in range(10)), "a warm cache")
    tap.socket.close()


def story(bench):
    deny(bench, 1000, is_first=True)
    for family in FAMILIES:
        bench.route(BUSY[family], 2)
        bench.route(QUIET[family], 3)
    seen = {"at first": offer(bench, BUSY)}
    warm(bench, seen["at first"])
    with bench.by_the_cache():
        seen["on hits"] = offer(bench, BUSY)
    deny(bench, 2000)
    seen["right after a change"] = offer(bench, BUSY)
    warm(bench, seen["right after a change"])
    with bench.by_the_cache():
        seen["on hits after a change"] = offer(bench, BUSY)
    bench.audit()
    if bench.lab.has_switch:
        bench.lab.controller.stop(signal.SIGKILL)
    with bench.by_the_cache():
        seen["on hits without a controller"] = offer(bench, BUSY)
    with bench.by_the_cache(if_warm=False):
        seen["on misses without a controller"] = offer(bench, QUIET)
    return seen


@pytest.fixture(scope="module")
def alone():
    with bench_of(Kind()) as call:
        return call(story)


def test_the_reference_denies_what_the_list_says(alone):
    for when, got in alone.items():
        other = 2000 if when in ("at first", "on hits") else 1000
        assert sorted(source_port(frame) for _, frame in got) == sorted([*PORTS, other, 3000] * 2)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_it_is_obeyed_on_hits_on_misses_after_a_change_and_without_a_controller(alone, kind):
    with bench_of(kind) as call:
        assert call(story) == alone
