"""How long a listing, a reload or an edit holds a miss up, and what ten reloads do to memory.

A wait is counted in the controller's CPU time, from a packet-in to its packet-out, with the switch and the
controller on one core. So other work on the machine does not count, and neither does waiting for a disk.
"""

from __future__ import annotations

import argparse
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from benchmarks.common import DATA, ROUTES_2026, RYU_MANAGER, Targets, memory_mb
from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.lab.packets import build_frame
from rulecache.lab.process import FRAMEWORKS, ControllerProcess
from rulecache.settings.loading import load_table
from rulecache.settings.options import Settings
from rulecache.table.fields import HEADER_BYTES

TABLES = {
    "routes": ROUTES_2026,
    "acl": DATA / "classbench" / "acl1_10k",
    "firewall": DATA / "classbench" / "fw1_10k",
}
CAPACITY = 2000
# A narrow filter, and one that overlaps much of the cache.
RULES = [
    "@198.18.0.0/24 0.0.0.0/0 0 : 65535 1024 : 65535 0x06/0xFF",
    "@0.0.0.0/0 0.0.0.0/0 0 : 65535 0 : 65535 0x11/0xFF",
]


def misses(rules: Path) -> list[bytes]:
    """One packet for each of many entries."""
    table = load_table(Settings(rules=str(rules)), False).full.table
    entries = random.Random(0).sample(list(table.entries()), 3 * CAPACITY)
    headers = (table.match(entry).value.to_bytes(HEADER_BYTES, "big") for entry in entries)
    return [packet_in(build_frame(header)) for header in headers]


class Bench:
    def __init__(self, controller: ControllerProcess, switch: LoadSwitch, messages: list[bytes]) -> None:
        self.controller, self._switch, self._messages = controller, switch, messages
        self._clock = ~controller.pid << 3 | 2  # what clock_getcpuclockid(3) gives on Linux

    def longest_wait(self, *words: str) -> float:
        """In milliseconds, while `rulecache` runs with these words."""
        command = [sys.executable, "-m", "rulecache", *words, "--http", self.controller.http]
        longest, before = 0.0, time.clock_gettime(self._clock)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as client:
            while client.poll() is None:
                time.sleep(0.002)  # counted too, or a stall that began in it would seem shorter
                self._switch.delays(self._messages[:1])
                now = time.clock_gettime(self._clock)
                longest, before = max(longest, now - before), now
            if client.returncode:
                sys.exit(f"{' '.join(words)} failed: {client.communicate()[1].decode()}")
        return longest * 1e3


@contextmanager
def warm(rules: Path, messages: list[bytes], framework: str, policy: str) -> Iterator[Bench]:
    # The switch lists no flows, so an audit would empty the cache.
    options = {"capacity": CAPACITY, "ports": "2-5", "policy": policy, "audit_interval": 0}
    with (
        ControllerProcess(rules, options, framework, ryu_manager=RYU_MANAGER) as controller,
        closing(LoadSwitch(controller.port)) as switch,
    ):
        for _ in range(4):
            switch.rate([message for message in messages for _ in range(8)], 0.5)
            switch.idle(0.5)
        print(f"{rules.name}, {policy}, {framework}: {controller.status()['switches'][0]['entries']} cached")
        yield Bench(controller, switch, messages)


def measure(targets: Targets, bench: Bench, rules: Path, reloads: int) -> None:
    def wait(what: str, commands: Sequence[Sequence[str]]) -> None:
        targets.at_most(f"{what}: longest wait, ms", max(bench.longest_wait(*each) for each in commands), 50)

    wait("rule list", [("rule", "list", "--limit", "20000")])
    if rules != ROUTES_2026:
        wait("edits", [("rule", verb, rule) for rule in RULES for verb in ("add", "delete")])
    wait("reload", [("load", str(rules))])
    if rules == ROUTES_2026 and reloads > 1:
        first = memory_mb(bench.controller.pid, "VmRSS")
        wait("later reloads", [("load", str(rules))] * (reloads - 1))
        last = memory_mb(bench.controller.pid, "VmRSS")
        print(f"resident: {first:.0f} MB after one reload, {last:.0f} MB after {reloads}")
        targets.at_most("times the memory after one", last / first, 1.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--frameworks", nargs="+", choices=FRAMEWORKS, default=FRAMEWORKS)
    parser.add_argument("--policies", nargs="+", default=["bucketing-bypass", "adaptive"])
    parser.add_argument("--reloads", type=int, default=10)
    options, targets = parser.parse_args(), Targets()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for rules in map(TABLES.__getitem__, options.tables):
        messages = misses(rules)
        for framework in options.frameworks:
            for policy in options.policies:
                with warm(rules, messages, framework, policy) as bench:
                    measure(targets, bench, rules, options.reloads)
    targets.finish()


if __name__ == "__main__":
    main()
