"""How far Open vSwitch's datapath cache moves the per-rule counts: `python -m benchmarks.rule_counts`.

The error is the sum over all rules of the difference from a bridge with the full table, as a share of the
packets sent. There is no target: the switch causes it.
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from random import Random

from rulecache.lab.ovs import OpenVSwitch
from tests.support import scenarios
from tests.support.controllers import connected_bridge, controller
from tests.support.rule_counts import listed, reference, without_datapath_cache
from tests.support.traffic import make_packets

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PACKETS, CAPACITY = 20_000, 200
RUNS = [("adaptive", "slices"), ("lru", "slices"), ("bucketing-bypass", "rules")]


def measure(name: str, scenario: scenarios.Scenario) -> None:
    packets = make_packets(scenario.matches, PACKETS, Random(0))
    with without_datapath_cache() as ovs:
        answers, right = reference(ovs, scenario, packets)
    for policy, entries in RUNS:
        with (
            OpenVSwitch(dummy=True) as ovs,
            controller(scenario, policy=policy, entries=entries, capacity=CAPACITY) as process,
            connected_bridge(ovs, process, scenario, room=CAPACITY) as bridge,
        ):
            ovs.appctl("upcall/enable-megaflows")  # its default, which the lab turns off
            began = time.monotonic()
            wrong = len(bridge.differences(packets, answers))
            seconds = time.monotonic() - began
            time.sleep(2)  # for the datapath's last statistics, and a poll after them
            counts, (switch,) = listed(process), process.status()["switches"]
        off = [counts.get(line, (0, 0))[0] - right.get(line, (0, 0))[0] for line in {*counts, *right}]
        flow_mods = switch["installs"] + switch["evictions"]
        print(
            f"{name:8} {policy:17} {seconds:4.1f} s, {flow_mods:6,} flow-mods: "
            f"error {sum(map(abs, off)) / PACKETS:.2%}, net {sum(off) / PACKETS:+.2%}, "
            f"at most {max(map(abs, off))} packets on one rule; {wrong} forwarded wrongly",
            flush=True,
        )


def main() -> None:
    measure("acl1_1k", scenarios.classbench(DATA / "classbench" / "acl1_1k"))
    with tempfile.TemporaryDirectory() as folder:
        measure("routes", scenarios.real_routes(DATA, Path(folder), run_length=500))


if __name__ == "__main__":
    main()
