"""The follower against the real kernel, in a network namespace of its own."""

import random
import subprocess
from ipaddress import ip_address
from pathlib import Path

import pytest

from rulecache.formats.flows.syntax import parse_actions
from rulecache.kernel import netlink
from rulecache.lab.children import wait_until
from rulecache.table import prefix
from tests.support.kernel import TABLE, Followed, addresses, ip, mac, make_links, neighbours, packed, sealed

NET, NET6 = "198.19.0.0/24", "2001:db8:f::/48"


@pytest.fixture
def in_kernel(lab):
    return lambda work: sealed(lambda: (make_links(), work()))


def route(text):
    verb, where, *rest = text.split(" ", 2)
    if where in ("blackhole", "unreachable", "throw"):
        return f"route {text} table {TABLE}"
    return f"route {verb} {where} table {TABLE} {' '.join(rest)}"


def many(count, gateway="198.18.1.2"):
    return [route(f"add {ip_address('198.19.0.0') + n} via {gateway}") for n in range(count)]


def test_a_route_follows_its_neighbour_and_its_link(in_kernel):
    def work():
        seen = Followed()

        def check(source, destination):
            text = f"dec_ttl,mod_dl_src:{source},mod_dl_dst:{destination},output:1"
            assert seen.settle()[packed(NET)].actions == parse_actions(text, prefix.to_match(packed(NET)))

        ip(route(f"add {NET} via 198.18.1.2"), "route add 198.19.1.0/24 via 198.18.1.2")
        check(mac(1, 1), mac(1, 2))
        assert len(seen.outcomes) == 1
        ip(f"neigh replace 198.18.1.2 dev e1 lladdr {mac(9, 9)}")
        check(mac(1, 1), mac(9, 9))
        ip(f"link set e1 address {mac(8, 8)}", *neighbours(1))
        check(mac(8, 8), mac(1, 2))

    in_kernel(work)


def test_what_the_switch_cannot_forward_is_dropped_and_counted(in_kernel):
    routes = {
        "198.19.1.0/24": ("via 198.18.1.9", "unresolved"),
        "198.19.2.0/24": ("via 198.18.3.2", "unmapped"),
        "198.19.3.0/24": ("tos 0x10 via 198.18.1.2", "unsupported"),
        "198.19.4.0/24": ("dev e1", "connected"),
        NET6: ("from 2001:db8:e::/48 via 2001:db8:1::2", "unsupported"),
    }

    def work():
        ip(route("add 198.19.0.0/16 via inet6 2001:db8:1::2 dev e1"), route("add unreachable 198.19.5.0/24"))
        ip(*(route(f"add {where} {how}") for where, (how, _) in routes.items()))
        seen = Followed()
        assert seen.label("198.19.0.0/16") == "2001:db8:1::2%e1"
        for where, (_, label) in {**routes, "198.19.5.0/24": ("", "unreachable")}.items():
            assert seen.outcomes[packed(where)] == ((), label)
        counts = {name: count for name, count in seen.follower.status()["routes"].items() if count}
        once = ("forwarded", "unresolved", "unmapped", "connected", "rejected")
        assert counts == {**dict.fromkeys(once, 1), "unsupported": 2}

    in_kernel(work)


def test_a_host_route_stands_only_where_the_connected_route_is_the_longest(in_kernel):
    def work():
        seen = Followed(254)
        assert seen.label("198.18.1.2/32") == "198.18.1.2%e1"
        assert seen.label("2001:db8:2::3/128") == "2001:db8:2::3%e2"
        ip("route add blackhole 198.18.1.0/30", "neigh del 2001:db8:2::3 dev e2")
        assert seen.label("198.18.1.2/32") is seen.label("2001:db8:2::3/128") is None
        ip("route del blackhole 198.18.1.0/30")
        assert seen.label("198.18.1.2/32") == "198.18.1.2%e1"

    in_kernel(work)


@pytest.mark.parametrize("compatible", "01")
def test_nexthop_objects(in_kernel, compatible):
    def work():
        Path("/proc/sys/net/ipv4/nexthop_compat_mode").write_text(compatible)
        ip("nexthop add id 1 via 198.18.1.2 dev e1", "nexthop add id 2 via 198.18.2.2 dev e2")
        seen = Followed()
        ip("nexthop add id 9 group 1/2", *(route(f"add 198.19.{n}.0/24 nhid 9") for n in range(200)))
        labels = [outcome.label for outcome in seen.settle().values()]
        assert 70 < labels.count("198.18.1.2%e1") == 200 - labels.count("198.18.2.2%e2") < 130
        ip("nexthop replace id 1 via 198.18.1.3 dev e1", "link set p2 down")
        assert {outcome.label for outcome in seen.settle(0.05).values()} == {"198.18.1.3%e1"}
        ip("nexthop del id 1")
        assert seen.settle() == {}
        ip("nexthop add id 3 blackhole", route(f"add {NET} nhid 3"))
        assert seen.label(NET) == "blackhole"

    in_kernel(work)


@pytest.mark.parametrize("cause", ["link set e1 down", "link del e1", "addr del 198.18.1.1/24 dev e1"])
def test_routes_that_the_kernel_removes_silently(in_kernel, cause):
    def work():
        ip(*many(2000), route("add 198.19.0.0/32 via 198.18.2.2 metric 9"))
        seen = Followed()
        ip(cause)
        assert [outcome.label for outcome in seen.settle().values()] == ["198.18.2.2%e2"]

    in_kernel(work)


def test_an_ipv6_route_that_the_dump_hides_is_not_forgotten(in_kernel):
    def work():
        seen = Followed()
        ip(route(f"add {NET6} via 2001:db8:1::2"), route(f"append blackhole {NET6}"))
        ip(route(f"append {NET6} via 2001:db8:1::3"), "addr add 198.18.9.1/24 dev e1")
        seen.settle()
        assert seen.follower.status()["rereads"]["unannounced"] == 1
        ip(route(f"del {NET6}"))
        assert seen.label(NET6) == "blackhole"

    in_kernel(work)


def test_an_overrun_socket_makes_it_read_the_table_again(in_kernel):
    def work():
        ip(route(f"add {NET} via 198.18.1.2"))
        seen = Followed(buffer_bytes=4096)
        ip(*many(2000), route(f"del {NET}"))
        assert len(seen.settle()) == 2000
        assert seen.label(NET) is None
        assert seen.follower.status()["rereads"]["overrun"] == 1
        ip(route(f"add {NET6} via 2001:db8:1::2"))
        assert seen.label(NET6) == "2001:db8:1::2%e1"

    in_kernel(work)


@pytest.mark.parametrize("interrupts", [False, True])
def test_changes_during_a_dump(in_kernel, interrupts):
    def work():
        ip(*many(3000), *(f"link add a{n} type veth peer name b{n}" for n in range(50 * interrupts)))
        dump, done = netlink.dump, []

        def disturbed():
            for part in dump():
                yield part
                if not done and (interrupts or len(part) > 100):
                    done.append(ip("link add x type veth peer name y", route("del 198.19.0.0/32")))

        netlink.dump = disturbed  # in the sandbox's own process
        seen = Followed()
        assert done and len(seen.outcomes) == 2999
        assert seen.follower.status()["rereads"]["interrupted"] == interrupts

    in_kernel(work)


def test_the_kernel_is_prompted_to_resolve_a_next_hop(in_kernel):
    def work():
        ip(route(f"add {NET} via 198.18.1.9"), route(f"add {NET6} via 2001:db8:1::9"))
        Followed()
        assert wait_until(lambda: len(ip("neigh show nud incomplete")[0]) == 2, 2)

    in_kernel(work)


def random_command(rng):
    n, host, six = rng.randint(1, 2), rng.randint(2, 3), rng.random() < 0.5
    where = rng.choice([NET6, "2001:db8:f::/64"] if six else [NET, "198.19.0.0/28"])

    def via():
        link = rng.randint(1, 2)
        return f"via {f'2001:db8:{link}::' if six else f'198.18.{link}.'}{rng.randint(2, 3)} dev e{link}"

    verb = rng.choice(["add", "append", "prepend", "replace", "del"])
    start = f"{where} metric {rng.randint(1, 2)}"
    if rng.random() < 0.1:
        return rng.choice(
            [
                [f"link set e{n} down", f"link set e{n} up", *addresses(n), *neighbours(n)],
                [f"addr del 198.18.{n}.1/24 dev e{n}", *addresses(n), *neighbours(n)],
                [f"neigh replace 198.18.{n}.{host} dev e{n} lladdr {mac(7, rng.randint(1, 9))}"],
            ]
        )
    ways = [f"{start} {via()}"] * 3 + [f"{start} nexthop {via()} nexthop {via()}", f"blackhole {start}"]
    return [route(f"{verb} {rng.choice(ways)}")]


def kernel_labels(address):
    """Every way that the kernel's own lookup allows."""
    found = ip(f"route get {address} fibmatch", check=False)
    if not found or not found[0]:
        return {"blackhole", None}
    return {f"{hop['gateway']}%{hop['dev']}" for hop in found[0][0].get("nexthops", found[0])}


@pytest.mark.parametrize("seed", range(2))
def test_random_changes_agree_with_the_kernels_lookup_and_a_fresh_start(in_kernel, seed):
    def work():
        rng, history = random.Random(seed), []
        for family in ("-4", "-6"):
            subprocess.run(["ip", family, "rule", "add", "table", str(TABLE)], check=True)
        seen = Followed()
        for _ in range(60):
            commands = random_command(rng)
            history += commands
            ip(*commands, check=False)
            fresh = Followed()
            fresh.follower.close()
            assert seen.settle() == fresh.outcomes, "\n".join(history)
            label = seen.label("198.19.0.0/28") or seen.label(NET)
            assert label in kernel_labels("198.19.0.1"), "\n".join(history)
            label = seen.label("2001:db8:f::/64") or seen.label(NET6)
            assert label in kernel_labels("2001:db8:f::1"), "\n".join(history)

    in_kernel(work)
