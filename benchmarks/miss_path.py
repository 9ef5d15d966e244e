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
from contextlib import closing, contextmanager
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
WARM_UP = 4  # times round the pool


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


def measure(name: str, port: int, traffic: dict[int, list[bytes]], seconds: float) -> dict[int, float]:
    rates = {}
    with closing(LoadSwitch(port)) as switch:
        # Dependencies are worked out when an entry first needs them, so the first rounds are slower.
        start = time.perf_counter()
        while switch.answered < WARM_UP * POOL and time.perf_counter() - start < 5 * seconds:
            switch.rate(traffic[64], 0.1)
        print(f"  {name:40} cold   {switch.answered / (time.perf_counter() - start):9,.0f} misses/s")
        for size, messages in traffic.items():
            before = switch.flow_mods
            rates[size] = switch.rate(messages, seconds)
            flow_mods = (switch.flow_mods - before) / seconds
            cuts = statistics.quantiles(switch.delays(messages[:3000]), n=100)
            print(
                f"  {name:40} {size:4} B {rates[size]:9,.0f} misses/s {flow_mods:7,.0f} flow-mods/s"
                f"  median {cuts[49] * 1e6:4.0f} µs  p99 {cuts[98] * 1e6:5.0f} µs",
                flush=True,
            )
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frameworks", nargs="+", default=FRAMEWORKS, choices=FRAMEWORKS)
    parser.add_argument("--tables", nargs="+", default=list(TABLES), choices=TABLES)
    parser.add_argument("--policies", nargs="+", default=["bucketing-bypass", "tc"])
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--no-budget", action="store_true", help="let the policy act on every miss")
    arguments = parser.parse_args()
    targets = Targets()
    for table in arguments.tables:
        rules, target = TABLES[table]
        traffic = packet_ins(rules)
        for framework in arguments.frameworks:
            print(f"{table} under {framework}")
            with usual_app(framework) as port:
                usual = measure("usual app", port, traffic, arguments.seconds)
            for policy in arguments.policies:
                options = {"policy": policy, "capacity": 2000, "ports": "2-5"}
                if arguments.no_budget:
                    options["flow_mods_per_second"] = 0
                with ControllerProcess(rules, options, framework, ryu_manager=RYU_MANAGER) as controller:
                    rates = measure(policy, controller.port, traffic, arguments.seconds)
                ratio = min(rates[size] / usual[size] for size in FRAME_SIZES)
                targets.at_least(f"{policy}, times the usual app, at the worse frame size", ratio, target)
    targets.finish()


if __name__ == "__main__":
    main()
