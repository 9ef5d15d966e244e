"""The time and memory from starting `rulecache run` until it serves, beside a plain pytricia loop."""

from __future__ import annotations

import time
from pathlib import Path

from benchmarks.common import DATA, ROOT, ROUTES_2026, Targets, memory_mb
from benchmarks.usual_app import load_routes
from rulecache.lab.process import ControllerProcess

# The table, and its targets: times the plain loop, and megabytes.
CASES = [(ROUTES_2026, 6, 600), (DATA / "classbench" / "fw1_100k.gz", 60, 2000)]
ROUNDS = 3  # the best of each figure counts


def plain_loop() -> float:
    start = time.perf_counter()
    trie = load_routes(ROUTES_2026)
    seconds = time.perf_counter() - start
    del trie  # freeing it is no part of loading
    return seconds


def start_up(rules: Path) -> tuple[float, float]:
    """Seconds until /healthz answers, and peak megabytes."""
    start = time.perf_counter()
    with ControllerProcess(rules, {"capacity": 2000, "ports": "2-5"}) as controller:
        return time.perf_counter() - start, memory_mb(controller.pid)


def main() -> None:
    targets = Targets()
    tables = [ROOT / "rules" / "routes.txt", *(case[0] for case in CASES)]
    rounds = [(plain_loop(), *map(start_up, tables)) for _ in range(ROUNDS)]
    baseline, (empty, _), *results = map(min, zip(*rounds))
    print(
        f"plain pytricia loop: {baseline:.2f} s; starting Python and os-ken with a tiny table: {empty:.2f} s"
    )
    for (rules, times, megabytes), (seconds, peak) in zip(CASES, results):
        print(
            f"{rules.name}: ready in {seconds:.2f} s, {seconds / baseline:.1f} times the loop with the start"
        )
        targets.at_most("the table's share, in plain loops", (seconds - empty) / baseline, times)
        targets.at_most("peak megabytes", peak, megabytes)
    targets.finish()


if __name__ == "__main__":
    main()
