"""A kernel table to play with, inside the lab's sandbox."""

import json
import os
import subprocess
from ipaddress import ip_network

from rulecache.kernel.follower import Follower
from rulecache.kernel.resolver import Wiring
from rulecache.lab.sandbox import run_sealed
from rulecache.table import prefix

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
