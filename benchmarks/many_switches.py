"""The memory that 64 busy switches with full caches take on the 1.04M-route table, against that of one."""

from __future__ import annotations

import argparse
import itertools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy

from benchmarks.common import ROUTES_2026, RYU_MANAGER, Targets, memory_mb
from benchmarks.load_switch import FLOOD_BATCH, LoadSwitch, misses_to
from rulecache.lab.children import wait_until
from rulecache.lab.process import FRAMEWORKS, ControllerProcess

CAPACITY = 2000
DESTINATIONS = 20_000
FULL = 0.99


class BusySwitch(LoadSwitch):
    def play(self, batch: bytes) -> None:
        self._unsent += batch
        self._await(self.answered + FLOOD_BATCH)


def skewed_misses(seed: int) -> Iterator[bytes]:
    """Batches of packet-ins to this switch's own random destinations, the n-th with weight 1/√n."""
    rng = numpy.random.default_rng(seed)
    destinations = rng.integers(2**32, size=DESTINATIONS)
    weights = numpy.arange(1, DESTINATIONS + 1) ** -0.5
    weights /= weights.sum()
    return misses_to(rng.choice(destinations, FLOOD_BATCH, p=weights) for _ in itertools.count())


def fill(controller: ControllerProcess) -> float:
    return float(min(switch["entries"] for switch in controller.status()["switches"]) / CAPACITY)


def measure(targets: Targets, count: int, arguments: argparse.Namespace) -> tuple[float, float]:
    """The controller's resident and peak memory, with all the switches still connected."""
    # These switches keep no table, so an audit would find every entry missing.
    options = {"policy": arguments.policy, "capacity": CAPACITY, "ports": "2-5", "audit_interval": 0}
    options["default"] = "output:2"  # so that every packet-in gets an answer
    played, measured = threading.Semaphore(0), threading.Event()

    def drive(dpid: int) -> None:
        try:
            switch, batches = BusySwitch(controller.port, dpid), skewed_misses(dpid)
            for _ in range(arguments.misses // FLOOD_BATCH):
                switch.play(next(batches))
        finally:
            played.release()
        with closing(switch):
            while not measured.is_set():
                switch.idle(0.2)

    with (
        ControllerProcess(ROUTES_2026, options, arguments.framework, ryu_manager=RYU_MANAGER) as controller,
        ThreadPoolExecutor(count) as pool,
    ):
        drivers = [pool.submit(drive, dpid) for dpid in range(1, count + 1)]
        try:
            for _ in drivers:
                played.acquire()
            wait_until(lambda: fill(controller) >= FULL, 60, 0.5)  # installs lag behind a busy controller
            least, switches = fill(controller), controller.status()["switches"]
            resident, peak = memory_mb(controller.pid, "VmRSS"), memory_mb(controller.pid)
        finally:
            measured.set()
        for driver in drivers:
            driver.result()
    print(f"{count} connected: {resident:.0f} MB resident, {peak:.0f} MB at the peak")
    targets.at_least("switches still connected", sum(each["connected"] for each in switches), count)
    targets.at_least("the emptiest cache's fill", least, FULL)
    return resident, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", type=int, default=64)
    parser.add_argument("--misses", type=int, default=30_000, help="from each switch")
    parser.add_argument("--policy", default="bucketing-bypass")
    parser.add_argument("--framework", choices=FRAMEWORKS, default=FRAMEWORKS[0])
    arguments = parser.parse_args()
    targets = Targets()
    one, many = (measure(targets, count, arguments) for count in (1, arguments.switches))
    for kind, alone, together in zip(("resident", "peak"), one, many):
        targets.at_most(f"{kind} memory of {arguments.switches} switches over one's", together / alone, 1.5)
    targets.finish()


if __name__ == "__main__":
    main()
