"""The share of packets that a router's kernel forwards, against the simulator's misses. Needs root.

Both get the same routes, policy, room for routes and packets, and both begin with an empty cache. The
simulator's policy hears of every packet at once. The router's hears of a sample, and of hits only late.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from ipaddress import IPv6Address
from itertools import chain
from pathlib import Path

from benchmarks.common import Targets
from benchmarks.router_table import CAPACITY, SwitchApart, add_routes, show_load, write_routes
from rulecache.cache.choice import make_policy
from rulecache.lab.children import LabError
from rulecache.lab.router.network import TWINS
from rulecache.lab.router.stream import Stream
from rulecache.lab.sandbox import check_machine, run_sealed
from rulecache.settings.loading import load_table
from rulecache.settings.options import Settings
from rulecache.simulation import destinations
from rulecache.simulation.replay import replay
from rulecache.table.fields import FIELDS
from rulecache.table.full import FullTable

Window = list[tuple[str, int]]  # each packet's destination, and the host that the table sends it to


def simulated(full: FullTable, name: str, room: int, windows: list[list[bytes]]) -> list[float]:
    policy = make_policy(full, Settings(policy=name), room)
    results = (replay(policy, [list(map(policy.graph.lookup, headers))]) for headers in windows)
    return [result.misses / result.requests for result in results]


def measured(routes: list[str], policy: str, rate: int, windows: list[Window]) -> tuple[int, list[float]]:
    """The room for routes, and the kernel's share of each window."""
    with SwitchApart(TWINS, (1500,) * 3) as lab:
        add_routes(lab, routes)
        lab.start_controller({"capacity": CAPACITY, "policy": policy})
        stream, shares = Stream(lab, 1, rate), []
        for window in windows:
            before, began = lab.router.forwarded(), time.monotonic()
            arrivals = stream.send([destination for destination, _ in window])
            shares.append((lab.router.forwarded() - before) / len(window))
            if astray := sum(hosts != [due] for hosts, (_, due) in zip(arrivals, window)):
                raise LabError(f"{astray:,} packets were lost or went wrong:\n{lab.controller.log()}")
            print(f"  sent {len(window) / (time.monotonic() - began):,.0f} packets a second", flush=True)
        return lab.status()["router"]["routes"]["capacity"], shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default=f"{Settings().policy},adaptive")
    parser.add_argument("--workload", choices=("steady", "drifting"), default="steady")
    parser.add_argument("--packets", type=int, default=200_000, help="of the warm-up, and as many after it")
    parser.add_argument("--rate", type=int, default=10_000, help="the most packets a second")
    given, targets = parser.parse_args(), Targets()
    check_machine()
    with tempfile.TemporaryDirectory() as folder:
        write_routes(path := Path(folder, "routes.txt"))
        routes, full = path.read_text().splitlines(), load_table(Settings(rules=str(path)), False).full
    pool = destinations.header_pool(full.table, seed=1)
    places = getattr(destinations, given.workload)(len(pool), 2 * given.packets, 1)
    headers = [pool[place] for place in chain.from_iterable(places)]
    windows = [headers[: given.packets], headers[given.packets :]]
    due = {
        header: (
            str(IPv6Address(FIELDS["ipv6_dst"].read(int.from_bytes(header, "big")))),
            int(full.table.outcome(full.table.lookup(header)).label[1:]),
        )
        for header in set(headers)
    }
    packets = [[due[header] for header in window] for window in windows]
    for policy in given.policy.split(","):
        room, shares = run_sealed(lambda _, p=policy: measured(routes, p, given.rate, packets), print)
        predicted = simulated(full, policy, room, windows)
        for name, share, misses in zip(("warm-up", "after it"), shares, predicted):
            print(f"{policy}, room for {room:,}, {name}: kernel {share:.3f}, simulator {misses:.3f}")
        targets.at_most(f"{policy}, kernel over simulator", shares[-1] / predicted[-1], 1.2)
        show_load()
    targets.finish()


if __name__ == "__main__":
    main()
