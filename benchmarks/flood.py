"""A flood of new destinations on the 1.04M-route table, at three times what the controller can answer.

Every route gets an equal share. A rule's first packet gives it a count, so this flood soon takes all the
memory that any flood could; one to random addresses reaches the small routes late.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy

from benchmarks.common import ROUTES_2026, RYU_MANAGER, Targets, memory_mb
from benchmarks.load_switch import FLOOD_BATCH, Addresses, LoadSwitch, misses_to
from rulecache.formats import read_rules
from rulecache.lab.process import FRAMEWORKS, ControllerProcess
from rulecache.table import prefix


def inside_random_routes() -> Iterator[Addresses]:
    routes = read_rules(ROUTES_2026).rules.outcomes
    firsts, lengths, widths = numpy.array([prefix.unpack(route) for route in routes]).T
    sizes = 2 ** (widths - lengths)
    rng = numpy.random.default_rng(0)
    while True:
        chosen = rng.integers(len(firsts), size=FLOOD_BATCH)
        yield firsts[chosen] + rng.integers(sizes[chosen])


def watch(controller: ControllerProcess, seconds: float) -> tuple[list[float], list[float]]:
    """How long each `status` took, and the memory meanwhile."""
    waits, memory, end = [], [], time.perf_counter() + seconds
    while (start := time.perf_counter()) < end:
        controller.status()
        waits.append(time.perf_counter() - start)
        memory.append(memory_mb(controller.pid, "VmRSS"))
        time.sleep(0.25)
    return waits, memory


def flood(targets: Targets, framework: str, policy: str, seconds: float) -> None:
    options = {"policy": policy, "capacity": 2000, "ports": "2-5", "default": "output:2"}
    with (
        ControllerProcess(ROUTES_2026, options, framework, ryu_manager=RYU_MANAGER) as controller,
        closing(LoadSwitch(controller.port)) as switch,
        ThreadPoolExecutor(1) as pool,
    ):
        batches = misses_to(inside_random_routes())
        most = switch.rate([message for _ in range(200) for message in split(next(batches))], 2)
        before = controller.status()["switches"][0]
        watching, answered = pool.submit(watch, controller, seconds), switch.answered
        sent = switch.flood(batches, 3 * most, seconds)
        waits, memory = watching.result()
        switch.idle(3)
        after = controller.status()["switches"][0]
    answered, shed, quarter = switch.answered - answered, after["shed"], len(memory) // 4
    print(
        f"{policy} under {framework}: answers {most:,.0f}/s; flooded with {sent / seconds:,.0f}/s\n"
        f"  answered {answered:,}, shed {shed:,}, installs {after['installs'] - before['installs']:,}\n"
        f"  MB at each quarter: {[round(memory[part * quarter - 1]) for part in (1, 2, 3, 4)]}"
    )
    targets.at_least("the flood, in what it can answer", sent / seconds / most, 2.9)
    targets.at_least("still connected", after["connected"], 1)
    targets.at_most("packets neither answered nor counted as shed", abs(sent - answered - shed), 0)
    targets.at_most(
        "the last quarter's memory over the most before",
        max(memory[-quarter:]) / max(memory[:-quarter]),
        1.05,
    )
    targets.at_most("the slowest echo, in Open vSwitch's patience of 5 s", max(switch.echoes) / 5, 0.5)
    targets.at_most("the slowest status, likewise", max(waits) / 5, 0.5)


def split(batch: bytes) -> list[bytes]:
    size = int.from_bytes(batch[2:4], "big")
    return [batch[at : at + size] for at in range(0, len(batch), size)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=90)
    parser.add_argument("--policy", default="adaptive")
    arguments = parser.parse_args()
    targets = Targets()
    for framework in FRAMEWORKS:
        flood(targets, framework, arguments.policy, arguments.seconds)
    targets.finish()


if __name__ == "__main__":
    main()
