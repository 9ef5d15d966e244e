"""A kernel table to play with, inside the lab's sandbox."""

import json
import os
import subprocess
from ipaddress import ip_address, ip_network
from pathlib import Path

import dpkt

from rulecache.kernel.follower import Follower
from rulecache.kernel.resolver import Wiring
from rulecache.kernel.router.follower import RouterFollower
from rulecache.lab.sandbox import run_sealed
from rulecache.table import prefix
from rulecache.table.routing import TO_KERNEL

TABLE = 1000
PORTS = {"e1": 1, "e2": 2}  # e3 is left unmapped


def sealed(work):
    return run_sealed(lambda _: work(), print)


def ip(*commands, check=True, inside=()):
    assert os.getpid() == 1, "only inside the sandbox"
    command = [*inside, "ip", "-force", "-json", "-batch", "-"]
    done = subprocess.run(command, input="\n".join(commands) + "\n", text=True, capture_output=True)
    assert not (check and done.returncode), done.stderr
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("[")]


def packed(text):
    network = ip_network(text)
    return prefix.pack(int(network.network_address), network.prefixlen, network.version == 6)


def mac(link, host):
    return f"02:00:00:00:{link:02x}:{host:02x}"


def addresses(n):
    return [f"addr replace 198.18.{n}.1/24 dev e{n}", f"addr replace 2001:db8:{n}::1/64 dev e{n} nodad"]


def neighbours(n):
    return [
        f"neigh replace {net}{host} dev e{n} lladdr {mac(n, host)} nud permanent"
        for net in (f"198.18.{n}.", f"2001:db8:{n}::")
        for host in (2, 3)
    ]


def allow_ipv6(name):
    with open(f"/proc/sys/net/ipv6/conf/{name}/disable_ipv6", "w") as file:
        file.write("0")


def make_links():
    """e1 to e3, each with the neighbours .2 and .3 and ::2 and ::3, and a far end p1 to p3."""
    for n in (1, 2, 3):
        ip(f"link add e{n} address {mac(n, 1)} type veth peer name p{n}", f"link set e{n} addrgenmode none")
        allow_ipv6(f"e{n}")
        ip(f"link set p{n} up", f"link set e{n} up", *addresses(n), *neighbours(n))


class Followed:
    """A follower, and the table that its edits make."""

    def __init__(self, table=TABLE, **options):
        self.follower = Follower(table, Wiring(PORTS), **options)
        self.outcomes = self.follower.start().outcomes

    def settle(self, patience=0.0):
        quiet = 0
        while quiet < 2:
            edits = self.follower.step(patience)
            quiet = 0 if edits else quiet + 1
            for where, outcome in edits.items():
                if outcome is None:
                    del self.outcomes[where]
                else:
                    self.outcomes[where] = outcome
        return self.outcomes

    def label(self, text):
        outcome = self.settle().get(packed(text))
        return outcome and outcome.label


def sysctl(**settings):
    """Each name is a path under /proc/sys/net, with two underscores for a slash."""
    assert os.getpid() == 1, "only inside the sandbox"
    for name, value in settings.items():
        Path("/proc/sys/net", name.replace("__", "/")).write_text(str(value))


def make_router():
    """The same links, in a kernel that has no hazard."""
    for name in ("all", "default"):
        sysctl(**{f"ipv4__conf__{name}__{each}": 0 for each in ("rp_filter", "send_redirects")})
    sysctl(ipv4__ip_forward=1, ipv6__conf__all__forwarding=1, ipv4__ip_forward_use_pmtu=0)
    sysctl(ipv4__fib_multipath_hash_policy=1, ipv6__fib_multipath_hash_policy=1)
    make_links()


class FollowedRouter(Followed):
    def __init__(self, table=254):
        self.follower = RouterFollower(table, PORTS, self._on_routes)
        self.outcomes = self.follower.start().outcomes

    def _on_routes(self, own_ipv4, multipaths):
        self.own_ipv4, self.multipaths = own_ipv4, multipaths

    def actions(self, address):
        """By the longest prefix."""
        where = packed(address)
        around = (prefix.shorten(where, length) for length in range(where & 0xFF, -1, -1))
        return next((self.outcomes[each].actions for each in around if each in self.outcomes), TO_KERNEL)


def udp_frame(destination, port=9, size=100, to=None):
    """From the neighbour .2 or ::2 on e1 to the router, with an IP packet of that size and DF set."""
    ipv6 = ":" in destination
    udp = dpkt.udp.UDP(sport=port, dport=9, ulen=size - (40 if ipv6 else 20))
    udp.data = bytes(udp.ulen - 8)
    src, dst = (ip_address(each).packed for each in ("2001:db8:1::2" if ipv6 else "198.18.1.2", destination))
    if ipv6:
        packet = dpkt.ip6.IP6(src=src, dst=dst, nxt=17, hlim=64, plen=len(udp), data=udp)
    else:
        packet = dpkt.ip.IP(src=src, dst=dst, p=17, ttl=64, df=1, data=udp)
    kind = "86dd" if ipv6 else "0800"
    return bytes.fromhex(f"{to or mac(1, 1)}{mac(1, 2)}{kind}".replace(":", "")) + bytes(packet)
