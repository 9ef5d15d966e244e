"""The time and memory from starting `rulecache run` until it serves, beside a plain pytricia loop."""

from __future__ import annotations

import time

from benchmarks.common import DATA, ROUTES_2026, Targets, memory_mb
from benchmarks.usual_app import load_routes
from rulecache.lab.process import ControllerProcess

# The table, and its targets: times the plain loop, and megabytes.
CASES = [(ROUTES_2026, 6, 600), (DATA / "classbench" / "fw1_100k.gz", 60, 2000)]


def main() -> None:
    targets = Targets()
    start = time.perf_counter()
    trie = load_routes(ROUTES_2026)
    baseline = time.perf_counter() - start
    print(f"plain pytricia loop: {len(trie):,} routes in {baseline:.2f} s")
    for rules, times, megabytes in CASES:
        start = time.perf_counter()
        with ControllerProcess(rules, {"capacity": 2000, "ports": "2-5"}) as controller:
            seconds = time.perf_counter() - start
            print(f"{rules.name}: {controller.status()['rules']:,} rules ready in {seconds:.2f} s")
            targets.at_most("times the plain loop", seconds / baseline, times)
            targets.at_most("peak megabytes", memory_mb(controller.pid), megabytes)
    targets.finish()


if __name__ == "__main__":
    main()
