"""The time from a BGP peer's withdrawal until packets to a cached route take their new path. Needs root.

The clock starts before `birdc` does on the peer, so the same router with no switch is the baseline.
"""

from __future__ import annotations

import argparse
import signal
import statistics
import tempfile
import time
from ipaddress import ip_network
from pathlib import Path
from random import Random

from benchmarks.common import Targets
from benchmarks.router_table import CAPACITY, SwitchApart, add_routes, show_load, write_routes
from rulecache.lab.children import LabError, wait_until
from rulecache.lab.router.bgp import CUSTOMER, MTUS, PEER, TRANSIT, BgpNetwork
from rulecache.lab.router.network import ALONE, TWINS, RouterLab
from rulecache.lab.router.stream import BURST, Stream
from rulecache.lab.sandbox import check_machine, run_sealed
from rulecache.settings.options import Settings

ROUNDS, RATE, PATIENCE = 40, 4_000, 60


def withdrawal(lab: RouterLab, bgp: BgpNetwork, stream: Stream, pause: float, kill: bool = False) -> float:
    """Seconds until both an IPv4 and an IPv6 packet arrive at the transit provider."""
    probes = [str(ip_network(route)[7]) for route in (bgp.narrow[0], bgp.narrow[-1])]

    def is_cached() -> bool:
        before = lab.router.forwarded()
        is_announced = stream.send(probes * BURST) == [[PEER]] * 2 * BURST
        return is_announced and (lab.router.forwarded() == before or not lab.has_switch)

    bgp.announce()
    if not wait_until(is_cached, PATIENCE, 0):
        raise LabError("the peer's routes were not cached")
    time.sleep(pause)
    if kill:
        lab.controller.stop(signal.SIGKILL)
    began = time.perf_counter()
    bgp.withdraw()
    if not wait_until(lambda: stream.send(probes) == [[TRANSIT]] * 2, PATIENCE, 0):
        raise LabError("the withdrawal was not obeyed")
    seconds = time.perf_counter() - began
    if stream.send(probes * BURST) != [[TRANSIT]] * 2 * BURST:
        raise LabError("packets went back to the withdrawn route")
    return seconds


def measure(kind: type[RouterLab], wiring: str, routes: list[str]) -> tuple[list[float], float]:
    """Each round's seconds, and those of one more after the controller is killed."""
    with kind(wiring, MTUS) as lab:
        add_routes(lab, routes)
        if lab.has_switch:
            lab.start_controller({"capacity": CAPACITY})
        bgp, stream, rng = BgpNetwork(lab), Stream(lab, CUSTOMER, RATE), Random(1)
        if lab.has_switch:
            busy = [str(ip_network(line.split()[0])[7]) for line in routes[: 2 * CAPACITY]]
            if not wait_until(lambda: stream.send(busy) and lab.entries() > 0.9 * CAPACITY, PATIENCE, 0):
                raise LabError("the cache did not fill")
        # Pauses of random length, so that the rounds do not fall in step with the controller's timers.
        rounds = [withdrawal(lab, bgp, stream, rng.uniform(0.1, 0.6)) for _ in range(ROUNDS)]
        return rounds, withdrawal(lab, bgp, stream, 0, kill=lab.has_switch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one-namespace", action="store_true", help="run Open vSwitch in the router's")
    kind = RouterLab if parser.parse_args().one_namespace else SwitchApart
    targets = Targets()
    check_machine()
    with tempfile.TemporaryDirectory() as folder:
        write_routes(path := Path(folder, "routes.txt"))
        routes = path.read_text().splitlines()
    for wiring, name in (ALONE, "the kernel alone"), (TWINS, "behind the switch"):
        rounds, last = run_sealed(lambda _, w=wiring: measure(kind, w, routes), print)
        print(f"{name}: median {1e3 * statistics.median(rounds):.0f} ms, longest {1e3 * max(rounds):.0f} ms")
    print(f"behind the switch, the controller killed just before: {last:.1f} s")
    # A switch may take a second more than an entry's timeout to remove it.
    targets.at_most("seconds past the lease", last - Settings().lease, 1)
    show_load()
    targets.finish()


if __name__ == "__main__":
    main()
