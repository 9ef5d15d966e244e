"""What people do with a router. Each check gets a network of its own, and gives back what the hosts saw.

A check asserts what any router must do, so it cannot pass by seeing nothing on both sides.
"""

import re
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from ipaddress import ip_network
from random import Random

from tests.lab.router.bench import NEAR, PATIENCE
from tests.lab.router.frames import datagram, framed, icmp_of, mac, source_port

CHECKS = []
_PATH_MTU = {4: (socket.IPPROTO_IP, 14), 6: (socket.IPPROTO_IPV6, 24)}


def check(function):
    CHECKS.append(function)
    return function


def run(bench, function, family):
    number = CHECKS.index(function) + 1
    seen = function(
        bench, family, ip_network(f"198.19.{number}.0/24" if family == 4 else f"2001:db8:f:{number}::/120")
    )
    bench.audit()
    return seen


def ping(host, address, *flags):
    """Who answered, and how."""
    output = host.run("ping", "-n", "-c1", f"-W{PATIENCE}", *flags, address, check=False)
    return [re.sub(r" time=.*", "", line) for line in output.splitlines() if "icmp_seq" in line]


@check
def ping_of_the_routers_addresses(bench, family, network):
    bench.router.ip(f"address add {network[9]} dev lo")
    local = ("ip", f"-{family}", "route", "show", "table", "local", network[9])
    bench.eventually(lambda: bench.router.run(*local), "the address")
    bench.route(network, 2)  # after it, so that a controller which caches this route knows of both
    bench.warm_both_ways(2, bench.links[2].host(family))
    bench.warm_both_ways(2, network[1])
    addresses = [network[9], *(link.router(family) for link in bench.links.values())]
    answers = [
        ping(bench.hosts[1], address) for address in addresses + ["fe80::ff:fe00:101%eth0"] * (family == 6)
    ]
    assert all(len(answer) == 1 and answer[0].endswith("ttl=64") for answer in answers), answers
    with bench.by_the_cache():
        return answers, bench.send(bench.links[1].host(family), network[1], expect=1)


@check
def traceroute(bench, family, network):
    bench.route(network, 2)
    bench.hosts[2].ip(f"address add {network[1]} dev lo")
    bench.warm_both_ways(2, network[1])
    with bench.by_the_cache():
        output = bench.hosts[1].run("traceroute", "-n", "-q1", "-N1", "-m3", "-w5,0,0", network[1])
    hops = [line.split()[1] for line in output.splitlines()[1:]]
    assert hops == [bench.links[1].router(family), str(network[1])]
    return hops, [bench.send(NEAR[family][1], network[2], expect=1, ttl=ttl) for ttl in (0, 1, 2)]


@check
def unreachable_and_prohibit(bench, family, network):
    outside, routed = network.subnets()
    kinds = ("unreachable", "prohibit", "blackhole")
    bench.router.ip(
        *(f"route add {kind} {part[n]}" for part in (outside, routed) for n, kind in enumerate(kinds))
    )
    bench.route(routed, 2)
    sources = (NEAR[family][256 + n] for n in range(9999))  # the kernel rations its errors to each
    bench.warm((1, next(sources), routed[9]))
    seen = [
        bench.send(next(sources), address, expect=address not in (outside[2], routed[2]))
        for address in (outside[9], *(part[n] for part in (outside, routed) for n in range(3)))
    ]
    no_route, unreachable, prohibited = ((3, 0), (3, 1), (3, 13)) if family == 4 else ((1, 0), (1, 0), (1, 1))
    errors = [[icmp_of(frame)[:2] for _, frame in each] for each in seen]
    assert errors == [[no_route], *[[unreachable], [prohibited], []] * 2], errors
    bench.warm((1, next(sources), routed[9]))
    with bench.by_the_cache():
        seen.append(bench.send(NEAR[family][1], routed[9], expect=1))
    bench.router.ip(f"route add prohibit {routed[9]}")
    bench.eventually(lambda: bench.send(next(sources), routed[9])[0][0] == 1, "the new route")
    return seen, bench.send(NEAR[family][255], routed[9], expect=1)


@check
def path_mtu_discovery(bench, family, network):
    bench.route(network, 4)
    bench.hosts[4].ip(f"address add {network[1]} dev lo")
    if bench.kind.extensions:
        bench.warm_both_ways(4, network[1])
    else:  # the route is in demand and the cache is at work, but this one must stay out of it
        for _ in range(10):
            bench.send(NEAR[family][1], network[2])
        bench.warm((4, network[2], NEAR[family][1]))
    with bench.by_the_cache(if_warm=bench.kind.extensions):
        seen = [bench.send(NEAR[family][1], network[2], expect=1, size=1300)]
    seen.append(bench.send(NEAR[family][1], network[2], expect=1, size=1301))
    assert [each[0][0] for each in seen] == [4, 1] and icmp_of(seen[1][0][1])[2] == 1300
    if family == 4:
        seen.append(bench.send(NEAR[family][1], network[2], expect=2, size=1301, flags=0))
        assert len(seen[-1]) == 2
    answer = ping(bench.hosts[1], network[1], "-Mdo", "-s1400")
    assert re.search(r"mtu ?= ?1300", answer[0]), answer
    return seen, answer


@check
def tcp_over_a_smaller_link(bench, family, network):
    bench.route(network, 4)
    bench.hosts[4].ip(f"address add {network[1]} dev lo")
    # Or the receiver would ask for small segments, and there would be nothing to discover.
    bench.hosts[4].ip(
        f"route add {bench.links[1].host(family)} via {bench.links[4].router(family)} advmss 1440"
    )
    if bench.kind.extensions:
        bench.warm_both_ways(4, network[1])
    discovering = transfer(bench, family, str(network[1]))
    with bench.by_the_cache(if_warm=bench.kind.extensions):
        knowing = transfer(bench, family, str(network[1]))
    assert discovering == knowing == 1300
    return discovering


def transfer(bench, family, address):
    """The path's MTU, as the sender knows it in the end."""
    data, domain = Random(1).randbytes(100_000), socket.AF_INET if family == 4 else socket.AF_INET6
    with bench.hosts[4].inside():
        server = socket.create_server((address, 0), family=domain)
    with bench.hosts[1].inside():
        sender = socket.create_connection(server.getsockname()[:2], PATIENCE)
    with server, sender, server.accept()[0] as receiver, ThreadPoolExecutor() as pool:
        receiver.settimeout(PATIENCE)
        pool.submit(sender.sendall, data)
        with receiver.makefile("rb") as stream:
            assert stream.read(len(data)) == data
        return sender.getsockopt(*_PATH_MTU[family])


@check
def a_silent_host(bench, family, network):
    link = bench.links[2]
    silent, absent = link.address(family, 77), link.address(family, 78)
    bench.hosts[2].ip(f"address add {silent} dev eth0 {'preferred_lft 0' * (family == 6)}")
    bench.warm_both_ways(2, link.host(family))
    assert silent not in bench.router.ip("neighbour show")
    answers = [ping(bench.hosts[1], silent)]
    with neighbour_timers(bench, family, retrans_time_ms=50):
        answers.append(ping(bench.hosts[1], absent))
    assert "ttl=63" in answers[0][0] and "nreachable" in answers[1][0], answers
    bench.warm_both_ways(2, silent)
    with bench.by_the_cache():
        return answers, ping(bench.hosts[1], silent)


@contextmanager
def neighbour_timers(bench, family, **timers):
    usual = {"retrans_time_ms": 1000, "base_reachable_time_ms": 30_000, "delay_first_probe_time": 5}
    bench.router.sysctl({f"ipv{family}.neigh.e2.{name}": value for name, value in timers.items()})
    try:
        yield
    finally:
        bench.router.sysctl({f"ipv{family}.neigh.e2.{name}": usual[name] for name in timers})


def two_paths(bench, family, network, weights):
    hops = (f"nexthop via {bench.links[n].host(family)} weight {w}" for n, w in zip((2, 3), weights))
    bench.router.ip(f"route add {network} {' '.join(hops)}")
    if bench.kind.extensions:
        bench.warm((1, NEAR[family][1], network[1]), ports=range(40))


def spread(bench, family, network, ports, among=None, **fields):
    """The host at which each flow's packet arrives."""
    packets = (datagram(str(NEAR[family][1]), str(network[1]), port, **fields) for port in ports)
    got = bench.exchange(1, [framed(bench.links[1], packet) for packet in packets], among=among)
    for host, frame in got:
        assert frame[:12] == mac(bench.links[host].host_mac) + mac(bench.links[host].router_mac)
    assert len({source_port(frame) for _, frame in got}) == len(got)
    return {source_port(frame): host for host, frame in got}


@check
def forty_flows_over_two_paths(bench, family, network):
    two_paths(bench, family, network, (1, 1))
    with bench.by_the_cache(if_warm=bench.kind.extensions):
        rounds = [spread(bench, family, network, range(40), size=100 + n, ttl=9 + n) for n in range(4)]
    assert all(each == rounds[0] for each in rounds)
    shares = Counter(rounds[0].values())
    assert min(shares[2], shares[3]) >= 5, shares  # a fair hash fails this once in five million times
    return sorted(rounds[0]), sorted(shares)


@check
def paths_with_weights(bench, family, network):
    two_paths(bench, family, network, (3, 1))
    shares = Counter()
    with bench.by_the_cache(if_warm=bench.kind.extensions):
        for first in range(0, 800, 40):
            shares.update(spread(bench, family, network, range(first, first + 40)).values())
    assert abs(shares[2] - 600) < 65, shares  # over five standard deviations
    return sum(shares.values()), sorted(shares)


@check
def a_dead_path(bench, family, network):
    two_paths(bench, family, network, (1, 1))

    def flows(*among):
        return Counter(spread(bench, family, network, range(40), among).values())

    with bench.by_the_cache(if_warm=bench.kind.extensions):
        assert set(flows(2, 3)) == {2, 3}
    tap = bench.taps.pop(3)
    bench.hosts[3].sysctl({"ipv6.conf.eth0.keep_addr_on_down": 1})
    bench.hosts[3].ip("link set eth0 down")
    try:
        # Far sooner than the router would miss the neighbour, or the lease would run out.
        bench.eventually(lambda: flows(2) == {2: 40}, "all flows on the other path", patience=5)
    finally:
        bench.hosts[3].ip("link set eth0 up")
        tap.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        bench.taps[3] = tap
        bench.meet(3)
    bench.eventually(lambda: set(flows(2, 3)) == {2, 3}, "flows on both paths again")


@check
def in_and_out_by_one_port(bench, family, network):
    gateway = bench.links[1].host(4) if family == 4 else "fe80::ff:fe00:102"  # a redirect names no other kind
    bench.router.ip(f"route add {network} via {gateway} dev e1")
    ping(bench.router, gateway, "-Ie1")
    source = bench.links[1].host(family)
    bench.warm((2, bench.links[2].host(family), network[1]))
    with bench.by_the_cache(if_warm=family == 4):  # for IPv6, the kernel has a redirect to send
        seen = bench.send(source, network[2], expect=1 + (family == 6))
    assert [host for host, _ in seen] == [1] * (1 + (family == 6))
    return seen


@check
def a_frame_for_another_mac(bench, family, network):
    bench.route(network, 2)
    bench.warm((1, NEAR[family][1], network[1]))
    packet, link = datagram(str(NEAR[family][1]), str(network[1])), bench.links[1]
    others = ("02:00:00:00:01:99", bench.links[2].router_mac, bench.links[2].host_mac, "ff:ff:ff:ff:ff:ff")
    assert bench.exchange(1, [framed(link, packet, to=other) for other in others]) == []
    with bench.by_the_cache():
        return bench.exchange(1, [framed(link, packet)], expect=1)


def change_of_mac(bench, family, network, gateway, is_announced):
    link, host, new = bench.links[2], bench.hosts[2], "02:00:00:00:02:22"

    def reaches(address):
        return [frame[:6] for _, frame in bench.send(NEAR[family][1], network[1])] == [mac(address)]

    host.ip(f"address add {gateway} dev eth0 {'preferred_lft 0' * (family == 6)}")
    bench.router.ip(f"route add {network} via {gateway}")
    bench.eventually(lambda: reaches(link.host_mac), "the first address")
    bench.warm((1, NEAR[family][1], network[1]))
    host.sysctl(
        {"ipv4.conf.eth0.arp_notify": int(is_announced), "ipv6.conf.eth0.ndisc_notify": int(is_announced)}
    )
    host.ip(f"link set eth0 address {new}")
    try:
        bench.eventually(lambda: reaches(new), "the new address")
        bench.warm((1, NEAR[family][1], network[1]))
        with bench.by_the_cache():
            return bench.send(NEAR[family][1], network[1], expect=1)
    finally:
        host.ip(f"link set eth0 address {link.host_mac}", f"address del {gateway} dev eth0")
        bench.router.ip(f"route del {network}", "neighbour flush dev e2")
        bench.meet(2)


@check
def a_neighbour_announces_a_new_mac(bench, family, network):
    return change_of_mac(bench, family, network, bench.links[2].address(family, 88), is_announced=True)


@check
def a_neighbour_changes_its_mac_in_silence(bench, family, network):
    """The kernel checks on a neighbour only while it sends to it, and with a warm cache it sends nothing."""
    with neighbour_timers(
        bench, family, base_reachable_time_ms=400, delay_first_probe_time=0, retrans_time_ms=100
    ):
        return change_of_mac(bench, family, network, bench.links[2].address(family, 89), is_announced=False)
