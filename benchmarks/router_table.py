"""Real routes for the router's benchmarks: a sample of the 2010 table, relocated, and over two links."""

from __future__ import annotations

import os
from ipaddress import IPv6Address
from pathlib import Path
from random import Random

from benchmarks.common import DATA
from rulecache.lab.relocation import IPV4_HOME, Relocation, rules_of
from rulecache.lab.router.network import RouterLab
from rulecache.settings.loading import load_table
from rulecache.settings.options import Settings
from rulecache.table import prefix

ROUTES, CAPACITY, EXITS = 300_000, 2_000, (2, 3)
ROUTES_2010 = DATA / "bgp" / "bgpdump-m_bview.20100701.txt.gz"


def write_routes(path: Path) -> None:
    """A line has a prefix and its link. Routes with the same next hop have the same link."""
    loaded = load_table(Settings(rules=str(ROUTES_2010), ports=EXITS), need_actions=True)
    routes = rules_of(Relocation(loaded.full).full)
    with path.open("w") as file:
        for route, outcome in Random(1).sample(list(routes.outcomes.items()), ROUTES):
            address, length, _ = prefix.unpack(route)
            file.write(f"{IPv6Address(address)}/{length} h{outcome.actions[0].value}\n")


def add_routes(lab: RouterLab, lines: list[str]) -> None:
    """The kernel knows both neighbours from the start, as it does if it has BGP sessions with them."""
    for number in EXITS:
        link = lab.links[number]
        lab.hosts[number].hold(f"{IPv6Address(IPV4_HOME)}/48")
        lab.router.ip(
            f"neigh replace {link.host(6)} dev {link.interface} lladdr {link.host_mac} nud stale",
            f"nexthop add id {number} via {link.host(6)} dev {link.interface}",
        )
    lab.router.ip(*(f"route add {where} nhid {host[1:]}" for where, host in map(str.split, lines)))


def show_load() -> None:
    print(f"load average of the last minute: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores", flush=True)
