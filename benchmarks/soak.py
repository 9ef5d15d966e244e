"""A long random schedule of faults on model switches: the promise holds, and memory stays flat.

    python -m benchmarks.soak [--minutes 20]

Three controllers live for the whole run, caching whole rules, slices and covers. A fourth also restarts.
A packet that goes the wrong way, or is lost without a cause, ends the run.
"""

from __future__ import annotations

import argparse
import logging
import os
import time
from collections import Counter
from itertools import cycle
from statistics import mean

from benchmarks.common import Targets, memory_mb
from tests.support.model_faults import FAULTS, RESTARTS, WAYS, FaultRig

REPORTS = 20
WARM_MINUTES = 4  # the first quarter must span several full garbage collections


def listed(counts: list[Counter[str]]) -> str:
    total: Counter[str] = sum(counts, Counter())
    return ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in sorted(total.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    targets = Targets()
    logging.getLogger("rulecache").setLevel(logging.ERROR)
    rigs = [FaultRig(options.seed + number, way) for number, way in enumerate(WAYS)]
    rigs.append(FaultRig(options.seed + len(rigs), "rules", FAULTS + RESTARTS))
    turns, began, memory = cycle(rigs), time.monotonic(), []
    print("seconds    packets   faults     lost  resident MB")
    for report in range(1, REPORTS + 1):
        while time.monotonic() - began < options.minutes * 60 * report / REPORTS:
            used = time.process_time()
            next(turns).episode()
            time.sleep(2 * (time.process_time() - used))  # a third of a core
        memory.append(memory_mb(os.getpid(), "VmRSS"))
        packets = sum(rig.packets for rig in rigs)
        faults = sum(sum(rig.faults.values()) for rig in rigs)
        lost = sum(sum(rig.losses.values()) for rig in rigs)
        seconds = time.monotonic() - began
        print(f"{seconds:7.0f} {packets:10,} {faults:8,} {lost:8,} {memory[-1]:12.1f}", flush=True)
    print("faults:", listed([rig.faults for rig in rigs]))
    print("losses:", listed([rig.losses for rig in rigs]))
    unchecked = sum(rig.unchecked for rig in rigs)
    print(f"no packet went the wrong way; {unchecked:,} hits after a careless deletion were not checked")
    quarter = REPORTS // 4
    growth = mean(memory[-quarter:]) / mean(memory[quarter : 2 * quarter])
    if options.minutes < WARM_MINUTES:
        print(f"resident memory, last quarter over second: {growth:.3f} (too short a run to judge)")
    else:
        targets.at_most("resident memory, last quarter over second", growth, 1.05)
    targets.finish()


if __name__ == "__main__":
    main()
