"""A replay's speed and memory on the 1.04M-route table, beside a bare LRU loop over the same requests."""

from __future__ import annotations

import gc
import os
import statistics
import subprocess
import sys
import time
from collections import OrderedDict

from benchmarks.common import ROUTES_2026, Targets
from rulecache.formats import read_rules
from rulecache.policies import find_policy
from rulecache.simulation.destinations import header_pool, steady
from rulecache.simulation.replay import replay
from rulecache.table.build import build_table

CAPACITY = 2000
REQUESTS = 1_000_000
ROUNDS = 5  # each times the baseline and every policy; the median ratio counts
TARGETS = {"bucketing-bypass": 6, "tc": 3}


def bare_lru(pieces: list[list[int]]) -> float:
    cache: OrderedDict[int, None] = OrderedDict()
    start = time.perf_counter()
    for piece in pieces:
        for entry in piece:
            if entry in cache:
                cache.move_to_end(entry)
            else:
                cache[entry] = None
                if len(cache) > CAPACITY:
                    cache.popitem(last=False)
    return time.perf_counter() - start


def peak_mb(policy: str, requests: int) -> float:
    command = [sys.executable, "-m", "rulecache", "simulate", str(ROUTES_2026), "--workload", "zipf"]
    options = ["--policy", policy, "--capacity", str(CAPACITY), "--requests", str(requests)]
    process = subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("rulecache simulate failed")
    return usage.ru_maxrss * 1024 / 1e6


def speed(targets: Targets) -> None:
    table = build_table(read_rules(ROUTES_2026).rules)
    entries = list(map(table.lookup, header_pool(table)))
    pieces = [[entries[place] for place in piece] for piece in steady(len(entries), REQUESTS)]
    gc.freeze()
    for name, target in TARGETS.items():
        rounds = [
            [bare_lru(pieces)]
            + [replay(find_policy(name)(table, k), pieces).seconds for k in (CAPACITY, 10 * CAPACITY)]
            for _ in range(ROUNDS)
        ]
        bare, small, large = map(statistics.median, zip(*rounds))
        print(f"{name}: {small:.2f} s; at ten times the capacity {large:.2f} s; bare LRU {bare:.2f} s")
        targets.at_most("times the bare loop", statistics.median(b / a for a, b, _ in rounds), target)
        targets.at_most(
            "ten times the capacity, times the time", statistics.median(c / b for _, b, c in rounds), 2
        )


def main() -> None:
    targets = Targets()
    # Memory first: a child's peak includes what its parent held when it was started.
    for name in TARGETS if "--speed" not in sys.argv else ():
        short, long = peak_mb(name, REQUESTS), peak_mb(name, 10 * REQUESTS)
        print(f"{name}: {short:.0f} MB; with ten times the trace {long:.0f} MB")
        targets.at_most("ten times the trace, times the memory", long / short, 1.02)
    speed(targets)
    targets.finish()


if __name__ == "__main__":
    main()
