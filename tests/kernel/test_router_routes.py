"""What a router's follower would cache, against what the real kernel does with real packets."""

import os
import random
import socket
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

from rulecache.lab.children import spawn, wait_until
from rulecache.table.actions import DROP
from rulecache.table.routing import TO_KERNEL, paths_of
from tests.support.kernel import (
    FollowedRouter,
    addresses,
    ip,
    mac,
    neighbours,
    packed,
    sysctl,
    udp_frame,
)

# A network, an address in it, and the gateway with a link's and a host's number.
FAMILIES = [
    ("198.19.0.0/24", "198.19.0.1", "198.18.{}.{}"),
    ("2001:db8:f::/48", "2001:db8:f::1", "2001:db8:{}::{}"),
]
each_family = pytest.mark.parametrize(("net", "address", "gateway"), FAMILIES, ids=["ipv4", "ipv6"])


class Wires:
    """The far ends of the links. A veth delivers, and the kernel forwards, before `send` returns."""

    def __init__(self):
        self.ends = {n: socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for n in (1, 2, 3)}
        for n, end in self.ends.items():
            end.bind((f"p{n}", 3))
            end.setblocking(False)

    def forwarded(self, address, port=9, size=100):
        """The port and the two MAC addresses with which the packet came out, if it did."""
        frame, found = udp_frame(address, port, size), None
        self.ends[1].send(frame)
        for n, end in self.ends.items():
            for _ in range(2):  # a link that was down has left an error
                with suppress(OSError):
                    while seen := end.recv(2000):
                        if seen[26:] == frame[26:]:
                            found = n, int.from_bytes(seen[6:12], "big"), int.from_bytes(seen[:6], "big")
        return found

    def check(self, actions, address, flows=12):
        """The actions do what the kernel does. Returns how often it took each path."""
        if actions == TO_KERNEL:
            return None
        taken = Counter(self.forwarded(address, 1000 + flow) for flow in range(flows))
        if actions == DROP:
            assert set(taken) == {None}
            return taken
        mtus = {path[:3]: path.mtu for path in paths_of(actions)}
        assert set(taken) <= set(mtus)
        for port in range(1000, 1004):
            way = self.forwarded(address, port)
            assert self.forwarded(address, port, mtus[way] or 1500) == way
            if ":" in address and len(mtus) > 1:
                continue  # its hops may have MTUs of their own, and then the smallest stands for all
            assert not mtus[way] or self.forwarded(address, port, mtus[way] + 1) is None
        return taken


def settled(seen, address):
    seen.settle()
    return seen.actions(address)


def set_carrier(n, is_on):
    ip(f"link set p{n} {'up' if is_on else 'down'}")
    assert wait_until(lambda: (ip(f"link show e{n}")[0][0]["operstate"] == "UP") == is_on, 5)
    ip(*neighbours(n))


@each_family
def test_only_what_the_switch_does_exactly_is_not_the_kernels(in_router, net, address, gateway):
    def work():
        via, ipv6 = f"via {gateway.format(2, 2)}", ":" in net
        ip(f"route add {'::/0' if ipv6 else '0.0.0.0/0'} {via}")
        seen, wires = FollowedRouter(), Wires()
        for route in (
            *(f"{kind} {net}" for kind in ("unreachable", "prohibit", "throw")),
            f"{net} via {gateway.format(2, 9)}",
            f"{net} via {gateway.format(3, 2)}",
            f"{net} dev e2",
            f"{net} dev lo",
            f"{net} encap ip id 1 dst 198.18.2.3 {via}",
            f"{net} from 2001:db8:e::/48 {via}" if ipv6 else f"{net} tos 0x10 {via}",
            f"{net} nexthop {via} nexthop via {gateway.format(3, 2)}",
            f"{net} nexthop {via} nexthop via {gateway.format(2, 9)}",
            f"local {net} dev lo",
            f"local {net} dev lo table main",
            *[f"{net} {via} expires 100"] * ipv6,
        ):
            ip(f"route add {route}")
            assert settled(seen, address) == TO_KERNEL, route
            ip(f"route del {route}")
            assert wires.check(settled(seen, address), address), route
        ip(f"route add blackhole {net}")
        assert settled(seen, address) == DROP and wires.check(DROP, address)
        assert seen.actions(gateway.format(2, 77)) == TO_KERNEL
        assert wires.check(seen.actions(gateway.format(2, 3)), gateway.format(2, 3))

    in_router(work)


def test_no_route_overrides_what_the_kernel_keeps_to_itself(in_router):
    """No packet is sent by these routes."""
    kept = ["0.1.2.3", "127.1.2.3", "224.1.2.3", "255.255.255.255", "::9", "fe80::9", "ff05::9"]
    kept += ["198.18.1.1", "198.18.1.255", "198.18.3.1", "2001:db8:1::1", "2001:db8:1::"]
    inside = ["198.19.0.9", "2001:db8:f::9"]

    def work():
        gateways = {each: "2001:db8:2::2" if ":" in each else "198.18.2.2" for each in kept + inside}
        ip(*(f"route add {each} via {gateway}" for each, gateway in gateways.items()))
        seen = FollowedRouter()
        assert [each for each in gateways if seen.actions(each) != TO_KERNEL] == inside
        assert seen.own_ipv4 == [packed(f"198.18.{n}.1") for n in (1, 2, 3)]
        ip(*(f"route add local {net} dev lo" for net, _, _ in FAMILIES))
        assert {settled(seen, each) for each in inside} == {TO_KERNEL}
        ip(*(f"route del local {net} dev lo" for net, _, _ in FAMILIES), "addr del 198.18.3.1/24 dev e3")
        assert all(paths_of(settled(seen, each)) for each in [*inside, "198.18.3.1"])
        assert seen.own_ipv4 == [packed(f"198.18.{n}.1") for n in (1, 2)]

    in_router(work)


@each_family
@pytest.mark.parametrize("as_objects", [False, True])
def test_weights_are_the_kernels(in_router, net, address, gateway, as_objects):
    def work():
        seen, hops = FollowedRouter(), [(2, 3, 1), (1, 3, 5), (2, 2, 2)]
        if as_objects:
            ip(*(f"nexthop add id {w} via {gateway.format(n, host)} dev e{n}" for n, host, w in hops))
            ip("nexthop add id 9 group 1,1/5,5/2,2", f"route add {net} nhid 9")
        else:
            ways = " ".join(f"nexthop via {gateway.format(n, host)} weight {w}" for n, host, w in hops)
            ip(f"route add {net} {ways}")
        actions = settled(seen, address)
        assert seen.multipaths == (actions,) == FollowedRouter().multipaths
        taken = Wires().check(actions, address, flows=2000)
        for path in paths_of(actions):  # the margin is seven standard deviations
            assert abs(taken[path[:3]] - 2000 * path.weight / 8) < 150

    in_router(work)


@each_family
def test_a_hop_without_a_carrier_is_left_out_only_where_the_kernel_does(in_router, net, address, gateway):
    def work():
        ip(f"route add {net} nexthop via {gateway.format(1, 3)} nexthop via {gateway.format(2, 2)}")
        seen = FollowedRouter()
        set_carrier(2, False)
        assert settled(seen, address) == TO_KERNEL
        set_carrier(2, True)
        sysctl(**{f"ipv{6 if ':' in net else 4}__conf__e2__ignore_routes_with_linkdown": 1})
        assert len(paths_of(settled(seen, address))) == 2
        set_carrier(2, False)
        assert [port for port, _, _ in Wires().check(settled(seen, address), address, flows=40)] == [1]
        sysctl(**{f"ipv{6 if ':' in net else 4}__conf__e2__ignore_routes_with_linkdown": 0})
        assert wait_until(lambda: settled(seen, address) == TO_KERNEL, 5)

    in_router(work)


@each_family
def test_the_mtu_is_the_largest_packet_that_the_kernel_forwards(in_router, net, address, gateway):
    def work():
        seen, wires, route = FollowedRouter(), Wires(), f"route replace {net} via {gateway.format(2, 2)}"

        def expect(mtu):
            assert wait_until(lambda: paths_of(settled(seen, address))[0].mtu == mtu, 5), mtu
            assert wires.check(seen.actions(address), address)

        for commands, mtu in [
            ([route, "link set e3 mtu 9000"], 0),
            ([f"{route} mtu 1300"], 1300),
            ([f"{route} mtu lock 1350"], 1350),
            ([f"{route} mtu lock 0"], 0 if ":" in net else 576),
            ([route, "link set e2 mtu 1400"], 1400),
        ]:
            ip(*commands)
            expect(mtu)
        assert wires.check(seen.actions(gateway.format(2, 3)), gateway.format(2, 3))
        sysctl(ipv6__conf__e2__mtu=1333)
        expect(1333 if ":" in net else 1400)
        ip(f"{route} mtu 1333", "link set e2 mtu 1500")  # IPv6 lifts the route's MTU too, unannounced
        expect(0 if ":" in net else 1333)

    in_router(work)


def test_an_mtu_that_a_dump_hides_outlives_a_new_reading(in_router):
    def work():
        seen, (net, address, _) = FollowedRouter(), FAMILIES[1]
        ip(f"route add {net} via 2001:db8:2::2", f"route append {net} via 2001:db8:2::3 mtu 1300")
        ip("link set e3 down")
        assert [path.mtu for path in paths_of(settled(seen, address))] == [1300, 1300]
        assert seen.follower.status()["rereads"]["unannounced"]

    in_router(work)


@each_family
def test_a_changed_mac_is_noticed_without_traffic(in_router, net, address, gateway):
    def work():
        far = spawn(["unshare", "--net", "sleep", "60"], os.environ, Path("/dev/null")).pid
        assert wait_until(lambda: Path(f"/proc/{far}/comm").read_text() == "sleep\n", 5)
        inside, version = ["nsenter", "--net", "--target", str(far)], 6 if ":" in net else 4
        timers = {"base_reachable_time_ms": 100, "retrans_time_ms": 100, "delay_first_probe_time": 0}
        sysctl(**{f"ipv{version}__neigh__e2__{name}": value for name, value in timers.items()})
        ip(f"link set p2 netns {far}", "addr add fe80::1/64 dev e2 nodad")
        own = f"addr add {gateway.format(2, 9)}/{'64 nodad' if version == 6 else 24} dev p2"
        ip(f"link set p2 address {mac(2, 9)} addrgenmode none", "link set p2 up", own, inside=inside)
        ip(f"route add {net} via {gateway.format(2, 9)}")
        seen = FollowedRouter()

        def sends_to(text):
            seen.settle(0.01)
            return [path.destination for path in paths_of(seen.actions(address))] == [
                int(text.replace(":", ""), 16)
            ]

        assert wait_until(lambda: sends_to(mac(2, 9)), 20)
        ip(f"link set p2 address {mac(9, 9)}", inside=inside)
        assert wait_until(lambda: sends_to(mac(9, 9)), 20)

    in_router(work)


def random_commands(rng):
    net, address, gateway = rng.choice(FAMILIES)
    n = rng.randint(2, 3)

    def via():
        link = rng.choice([1, 2, 2, 2, 2, 3])
        return f"via {gateway.format(link, rng.randint(2, 3))} dev e{link}"

    if rng.random() < 0.15:
        return rng.choice(
            [
                [f"link set e{n} down", f"link set e{n} up", *addresses(n), *neighbours(n)],
                [f"link set e{n} mtu {rng.choice([1400, 1500])}"],
                [
                    f"neigh replace {gateway.format(2, n)} dev e2 lladdr {mac(7, rng.randint(1, 2))}",
                ],
                [f"addr {rng.choice(['add', 'del', 'del'])} {address} dev lo"],
            ]
        )
    start = f"{rng.choice([net, net, address])} metric {rng.randint(1, 2)}"
    hops = " ".join(f"nexthop {via()} weight {rng.randint(1, 3)}" for _ in range(rng.randint(2, 3)))
    ways = [f"{start} {via()}", f"{start} {hops}", f"{start} {via()} mtu 1300"] * 2
    way = rng.choice([*ways, f"blackhole {start}", f"unreachable {start}"])
    verb = rng.choice(["add", "append", "prepend", "replace", "replace", "del", "del"])
    return [f"route del {start}" if verb == "del" else f"route {verb} {way}"]


@pytest.mark.parametrize("seed", range(3))
def test_random_changes_agree_with_real_packets(in_router, seed):
    def work():
        rng, seen, wires, history, checked = random.Random(seed), FollowedRouter(), Wires(), [], 0
        for _ in range(80):
            history += (commands := random_commands(rng))
            ip(*commands, check=False)
            for _, address, _ in FAMILIES:
                try:
                    checked += bool(wires.check(settled(seen, address), address))
                except AssertionError as error:
                    raise AssertionError("\n".join([*history, str(seen.actions(address))])) from error
        assert checked > 20

    in_router(work)
