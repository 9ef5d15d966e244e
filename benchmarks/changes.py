"""Changing a table that is in use: a day of real updates, one added rule, and a reload under misses."""

from __future__ import annotations

import gc
import gzip
import random
import statistics
import subprocess
import sys
import time
from contextlib import closing
from itertools import islice

from benchmarks.common import DATA, ROUTES_2026, RYU_MANAGER, Targets
from benchmarks.load_switch import LoadSwitch
from benchmarks.miss_path import packet_ins
from benchmarks.usual_app import load_routes
from rulecache.cache.live_table import LiveTable
from rulecache.formats.flows.syntax import parse_flow
from rulecache.formats.routes.updates import read_updates
from rulecache.lab.process import FRAMEWORKS, ControllerProcess
from rulecache.settings.loading import load_table
from rulecache.settings.options import Settings
from rulecache.table.actions import Action, Outcome
from rulecache.table.edits import rule_key

UPDATES = DATA / "bgp" / "ris_as3333_20260511_updates_v4.txt.gz"
FIREWALL = DATA / "classbench" / "fw1_10k"
BATCH = 100
OUTCOMES = [Outcome((Action("output", port),)) for port in (2, 3, 4, 5)]


def bare_updates() -> float:
    trie = load_routes(ROUTES_2026)
    start = time.perf_counter()
    with gzip.open(UPDATES, "rt") as lines:
        for number, line in enumerate(lines):
            kind, prefix = line.split()
            if kind == "A":
                trie[prefix] = number % 4
            elif trie.has_key(prefix):
                del trie[prefix]
    return time.perf_counter() - start


def day_of_updates(targets: Targets) -> None:
    """The file has no next hops. Both loops make some up, so that most announcements change a route."""
    baseline = bare_updates()
    live = LiveTable(load_table(Settings(rules=str(ROUTES_2026), ports=(2, 3, 4, 5)), True).full)
    gc.freeze()
    start = time.perf_counter()
    updates, changed = enumerate(read_updates(UPDATES)), 0
    while batch := {
        route: outcome and OUTCOMES[number % 4] for number, (route, outcome) in islice(updates, BATCH)
    }:
        changed += len(live.apply(batch))
    seconds = time.perf_counter() - start
    print(f"a day of updates: {seconds:.2f} s, {changed:,} changes; bare pytricia {baseline:.2f} s")
    targets.at_most("times the bare loop", seconds / baseline, 10)


def one_add(targets: Targets) -> None:
    start = time.perf_counter()
    live = LiveTable(load_table(Settings(rules=str(FIREWALL), ports=(2, 3, 4, 5)), True).full)
    load = time.perf_counter() - start
    rng, adds = random.Random(0), []
    for number in range(50):
        start = time.perf_counter()
        match = f"tcp,nw_src=198.18.{number}.0/24,tp_dst=1024-65535"
        rule = parse_flow(f"priority={rng.randrange(10_000)},{match},actions=output:2")
        (entry, *_) = live.apply({rule_key(rule): rule.outcome}).added
        live.full.table.dependencies(entry)
        adds.append(time.perf_counter() - start)
    print(f"fw1_10k: load {load:.2f} s; add {statistics.median(adds) * 1e3:.1f} ms")
    targets.at_most("one add, in loads", statistics.median(adds) / load, 0.01)


def reload_under_misses(targets: Targets, framework: str, messages: list[bytes]) -> None:
    options = {"capacity": 2000, "ports": "2-5"}
    with (
        ControllerProcess(ROUTES_2026, options, framework, ryu_manager=RYU_MANAGER) as controller,
        closing(LoadSwitch(controller.port)) as switch,
    ):
        command = [sys.executable, "-m", "rulecache", "load", str(ROUTES_2026), "--http", controller.http]
        start, delays = time.perf_counter(), []
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as load:
            while load.poll() is None:
                delays += switch.delays([messages[len(delays) % len(messages)]])
                time.sleep(0.002)
        seconds = time.perf_counter() - start
        print(
            f"reload under {framework}: {seconds:.1f} s; {len(delays):,} misses answered meanwhile, "
            f"median {statistics.median(delays) * 1e3:.1f} ms"
        )
        targets.at_most("its exit status", load.returncode, 0)
        targets.at_least("switches still connected", controller.status()["switches"][0]["connected"], 1)
        targets.at_most("the longest wait of a miss, in reloads", max(delays) / seconds, 0.25)


def main() -> None:
    targets = Targets()
    one_add(targets)
    day_of_updates(targets)
    messages = packet_ins(ROUTES_2026)[64]
    for framework in FRAMEWORKS:
        reload_under_misses(targets, framework, messages)
    targets.finish()


if __name__ == "__main__":
    main()
