"""Misses answered a second, and their delay, beside a usual application on the same framework.

The packet-ins go round a pool of 50,000 headers, each as often as any other. So nearly all of them are
misses for the policy too, and it has far more to do than under skewed traffic.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from operator import truediv
from pathlib import Path

from benchmarks.common import DATA, ROOT, ROUTES_2026, RYU_MANAGER, Targets
from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.formats import read_rules
from rulecache.lab.packets import build_frame
from rulecache.lab.process import FRAMEWORKS, ControllerProcess, free_ports
from rulecache.simulation.destinations import header_pool
from rulecache.table.build import build_table

TABLES = {"routes": (ROUTES_2026, 10), "fw1_10k": (DATA / "classbench" / "fw1_10k", 5)}
FRAME_SIZES = (64, 1500)
POOL = 50_000
WARM_UP, WARM_UP_SECONDS = 4, 4  # times round the pool, unless that takes longer
ROUNDS, SECONDS = 5, 0.3
ADAPTIVE_TARGET = 8
PINNED = "arp,actions=normal;tcp,tp_dst=179,actions=local"
WITH_PINNED, PINNED_TARGET = "adaptive, pinned", 12  # on the routes


def packet_ins(rules: Path) -> dict[int, list[bytes]]:
    headers = header_pool(build_table(read_rules(rules).rules), POOL)
    return {
        size: [packet_in(build_frame(header, bytes(size - len(build_frame(header))))) for header in headers]
        for size in FRAME_SIZES
    }


@contextmanager
def usual_app(framework: str) -> Iterator[int]:
    (port,) = free_ports(1)
    launcher = [str(RYU_MANAGER), "benchmarks.usual_app"]
    if framework == "os-ken":
        launcher = [sys.executable, "-m", "benchmarks.usual_app"]
    process = subprocess.Popen(
        [*launcher, "--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(port)],
        env={**os.environ, "USUAL_ROUTES": str(ROUTES_2026), "PYTHONPATH": str(ROOT)},
        stderr=subprocess.DEVNULL,
    )
    try:
        yield port
    finally:
        process.kill()
        process.wait()


class Contender:
    """A controller under load, and what has been measured of it."""

    def __init__(self, name: str, port: int, traffic: dict[int, list[bytes]], stack: ExitStack) -> None:
        self.name = name
        self.traffic = traffic
        self.switch = stack.enter_context(closing(LoadSwitch(port)))
        self.rates: dict[int, list[float]] = {size: [] for size in traffic}
        # Dependencies are worked out when an entry first needs them, so the first packets are slower.
        start = time.perf_counter()
        while self.switch.answered < WARM_UP * POOL and time.perf_counter() - start < WARM_UP_SECONDS:
            self.switch.rate(traffic[64], 0.1)
        self.cold = self.switch.answered / (time.perf_counter() - start)

    def measure(self, size: int) -> None:
        self.switch.rate(self.traffic[size], SECONDS)  # spends the budget saved up while it waited
        self.rates[size].append(self.switch.rate(self.traffic[size], SECONDS))

    def show(self) -> None:
        line = f"  {self.name:17} cold {self.cold:7,.0f}/s"
        for size, rates in self.rates.items():
            cuts = statistics.quantiles(self.switch.delays(self.traffic[size][:1500]), n=100)
            line += f" | {size} B {statistics.median(rates):7,.0f}/s"
            line += f" median {cuts[49] * 1e6:3.0f} µs p99 {cuts[98] * 1e6:4.0f} µs"
        print(line, flush=True)

    def times(self, other: Contender) -> float:
        """At the worse frame size, the median over the rounds."""
        return min(
            statistics.median(map(truediv, self.rates[size], other.rates[size])) for size in self.rates
        )


def compete(contenders: list[Contender]) -> None:
    """They take short turns, so that a slow moment of the machine does not fall on one alone."""
    for _ in range(ROUNDS):
        for size in FRAME_SIZES:
            for contender in contenders:
                contender.measure(size)
    for contender in contenders:
        contender.show()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frameworks", nargs="+", default=FRAMEWORKS, choices=FRAMEWORKS)
    parser.add_argument("--tables", nargs="+", default=list(TABLES), choices=TABLES)
    parser.add_argument("--policies", nargs="+", default=["bucketing-bypass", "tc", "adaptive"])
    parser.add_argument("--no-budget", action="store_true", help="let the policy act on every miss")
    arguments = parser.parse_args()
    targets = Targets()
    for table in arguments.tables:
        rules, target = TABLES[table]
        traffic = packet_ins(rules)
        for framework in arguments.frameworks:
            print(f"{table} under {framework}")
            with ExitStack() as stack:
                contenders = [
                    Contender("usual app", stack.enter_context(usual_app(framework)), traffic, stack)
                ]
                cases = {policy: {"policy": policy} for policy in arguments.policies}
                if table == "routes" and "adaptive" in cases:
                    cases[WITH_PINNED] = {"policy": "adaptive", "pinned": PINNED}
                for name, case in cases.items():
                    options = {**case, "capacity": 2000, "ports": "2-5"}
                    if arguments.no_budget:
                        options["flow_mods_per_second"] = 0
                    controller = ControllerProcess(rules, options, framework, ryu_manager=RYU_MANAGER)
                    contenders.append(Contender(name, stack.enter_context(controller).port, traffic, stack))
                compete(contenders)
            own = {"adaptive": min(target, ADAPTIVE_TARGET), WITH_PINNED: PINNED_TARGET}
            for contender in contenders[1:]:
                least = own.get(contender.name, target)
                targets.at_least(
                    f"{contender.name}, times the usual app", contender.times(contenders[0]), least
                )
    targets.finish()


if __name__ == "__main__":
    main()
