"""Each hazard is made with the tool that an operator would use, found, and undone."""

import shutil
import subprocess
import threading

import pytest

from rulecache.kernel.hazards import find_hazards
from rulecache.kernel.router.view import ViewKeeper
from rulecache.lab.children import wait_until
from rulecache.table.fields import IPV4, IPV6
from tests.support.kernel import PORTS, ip, mac, packed, sysctl
from tests.support.needs import need

BOTH, V4, V6, NONE = {IPV4, IPV6}, {IPV4}, {IPV6}, set()
FLUSH = "nft flush ruleset"


def run(command):
    subprocess.run(command, shell=True, check=True)


def chain(family, hook, rest="", table="t"):
    body = f"type filter hook {hook} priority 0; {rest};"
    return f"nft 'add table {family} {table}; add chain {family} {table} c {{ {body} }}'"


@pytest.mark.parametrize(
    ("path", "value", "families"),
    [
        ("ipv4/conf/e2/forwarding", 0, V4),
        ("ipv4/conf/all/rp_filter", 2, V4),
        ("ipv4/conf/e1/rp_filter", 1, V4),
        ("ipv4/conf/e3/rp_filter", 1, NONE),
        ("ipv4/conf/all/send_redirects", 1, V4),
        ("ipv4/conf/e1/send_redirects", 1, V4),
        ("ipv4/ip_forward_use_pmtu", 1, V4),
        ("ipv6/conf/all/forwarding", 0, V6),
        ("ipv6/conf/all/proxy_ndp", 1, V6),
        ("ipv6/conf/e1/disable_ipv6", 1, V6),
    ],
)
def test_a_setting_is_found_and_the_advice_mends_it(in_router, path, value, families):
    def work():
        sysctl(**{path: value})
        found = find_hazards(PORTS)
        assert {family for family, _ in found} == families
        for _, text in found:
            key, _, wanted = text.partition("set sysctl net.")[2].partition("=")
            sysctl(**{key.replace(".", "/"): wanted})
        assert find_hazards(PORTS) == []

    in_router(work)


@pytest.mark.parametrize(
    ("make", "families", "words", "undo"),
    [
        ("ip rule add from 198.18.1.0/24 lookup 5", V4, "rule 32765", "ip rule del priority 32765"),
        ("ip -6 rule add fwmark 1 lookup main", V6, "ip -6 rule del", "ip -6 rule del priority 32765"),
        ("ip rule add lookup main suppress_prefixlength 0", V4, "rule", "ip rule del priority 32765"),
        ("ip rule add blackhole", V4, "rule", "ip rule del priority 32765"),
        ("ip rule add lookup 5", V4, "rule", "ip rule del priority 32765"),
        ("ip rule add from 198.18.1.0/24 lookup 5 priority 40000", NONE, "", "true"),
        (chain("inet", "forward", "policy drop"), BOTH, "`inet t c`", FLUSH),
        (chain("ip6", "prerouting", "udp dport 9 drop"), V6, "`ip6 t c`", FLUSH),
        (chain("ip", "postrouting", "counter"), V4, "`ip t c`", FLUSH),
        (chain("netdev", "ingress device e1", "drop"), BOTH, "`netdev t c`", FLUSH),
        (chain("netdev", "egress devices = { e2, e3 }", "drop"), BOTH, "`netdev t c`", FLUSH),
        (chain("inet", "ingress device e1", "drop"), BOTH, "`inet t c`", FLUSH),
        (chain("inet", "input", "ct state established accept"), BOTH, "reassembles", FLUSH),
        (chain("netdev", "ingress device e3", "drop"), NONE, "", FLUSH),
        (chain("inet", "forward", "policy accept"), NONE, "", FLUSH),
        (chain("inet", "input", "tcp dport 22 drop"), NONE, "", FLUSH),
        (chain("inet", "forward", "drop", table="rulecache"), NONE, "", FLUSH),
        ("iptables-nft -A FORWARD -j DROP", V4, "`ip filter FORWARD`", FLUSH),
        ("iptables-nft -A INPUT -m conntrack --ctstate NEW", V4, "reassembles", FLUSH),
        ("iptables-legacy -P FORWARD DROP", V4, "FORWARD", "iptables-legacy -P FORWARD ACCEPT"),
        ("ip6tables-legacy -P FORWARD DROP", V6, "FORWARD", "ip6tables-legacy -P FORWARD ACCEPT"),
        ("iptables-legacy -t mangle -A PREROUTING", V4, "-t mangle", "iptables-legacy -t mangle -F"),
        ("ip6tables-legacy -A INPUT -m conntrack --ctstate NEW", V6, "reassembles", "ip6tables-legacy -F"),
        ("iptables-legacy -A INPUT -p tcp --dport 22 -j DROP", NONE, "", "true"),
        ("ip xfrm policy add dst 198.19.0.0/16 dir fwd action block", V4, "IPsec", "ip xfrm policy flush"),
        ("ip xfrm policy add dst 2001:db8::/32 dir out action block", V6, "IPsec", "ip xfrm policy flush"),
        ("ip xfrm policy add dst 198.18.1.1 dir in action block", NONE, "", "true"),
        ("ip xfrm policy setdefault fwd block", BOTH, "fwd accept", "ip xfrm policy setdefault fwd accept"),
        *(
            (
                f"tc qdisc add dev e2 clsact && tc filter add dev e2 {way} u32 match u8 0 0",
                BOTH,
                f"dev e2 {way}",
                f"tc filter del dev e2 {way}",
            )
            for way in ("ingress", "egress")
        ),
        ("ip link add sw type bridge; ip link set e1 master sw", BOTH, "to sw;", "ip link set e1 nomaster"),
        ("ip link set e1 mtu 1000", V6, "e1 has no IPv6", "ip link del e1"),
    ],
)
def test_a_feature_is_found_until_it_is_undone(in_router, make, families, words, undo):
    need(shutil.which(make.split()[0], path="/usr/sbin:/usr/bin:/sbin:/bin"), make.split()[0])

    def work():
        run(make)
        found = find_hazards(PORTS)
        assert {family for family, _ in found} == families, found
        assert all(words in text for _, text in found), found
        run(undo)
        assert find_hazards(PORTS) == []

    in_router(work)


def test_another_table_needs_a_rule_that_leads_to_it_first(in_router):
    def work():
        found = find_hazards(PORTS, 1000)
        assert [family for family, _ in found] == [IPV4, IPV6]
        for _, text in found:
            run(text.split("`")[1])
        assert find_hazards(PORTS, 1000) == []

    in_router(work)


def test_a_macvlan_has_the_hazards_of_its_parent(in_router):
    def work():
        ip("link add m1 link e3 type macvlan")
        sysctl(ipv6__conf__m1__disable_ipv6=0)
        run("tc qdisc add dev e3 ingress && tc filter add dev e3 ingress u32 match u8 0 0")
        assert ["e3 has tc filters" in text for _, text in find_hazards(["m1"])] == [True, True]

    in_router(work)


def test_the_view_follows_links_and_hazards_and_is_new_only_when_they_change(in_router):
    def work():
        keeper, shown = ViewKeeper(254, PORTS, {"e1": 11, "e2": 11}, threading.Lock()), []
        keeper.on_change = shown.append

        def becomes(usable):
            def now():
                keeper.read_links(0)
                return [link.name for link in keeper.view.links if link.is_usable]

            assert wait_until(lambda: now() == usable, 5), keeper.view

        assert keeper.view.links[1] == ("e2", 2, 11, int(mac(2, 1).replace(":", ""), 16), True)
        ip("link set e3 down", "link set e1 txqueuelen 5")
        becomes(["e1", "e2"])
        keeper.check_hazards()
        assert shown == [] and keeper.view.families == BOTH and not keeper.view.warnings

        sysctl(ipv4__conf__e1__rp_filter=1)
        keeper.check_hazards()
        assert shown[-1].families == V6 and "all IPv4: the reverse-path filter" in shown[-1].warnings[0]
        sysctl(ipv4__conf__e1__rp_filter=0)
        keeper.check_hazards()
        assert shown[-1].families == BOTH and not shown[-1].warnings

        ip("link set p2 down")
        becomes(["e1"])
        ip(f"link set e2 address {mac(1, 1)}")
        becomes([])
        assert "shares both its twin and its MAC" in shown[-1].warnings[0]
        ip("link del e2")
        becomes(["e1"])
        assert shown[-1].warnings == ("port 2 is out of service: there is no interface e2",)

        keeper.on_routes([packed("198.18.1.1"), packed("198.19.0.0/24")], ())
        assert shown[-1].own_ipv4 == (0xC6120101,) and "198.19.0.0/24 is local" in shown[-1].warnings[-1]

    in_router(work)
