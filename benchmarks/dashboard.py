"""What an open dashboard costs the miss path: two like controllers take turns, and one of them is polled.

Each is stopped outside its turn, or the polled one would do its estimating while the other is measured.
"""

from __future__ import annotations

import argparse
import os
import signal
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from operator import truediv
from pathlib import Path

from benchmarks.common import RYU_MANAGER, Targets
from benchmarks.miss_path import TABLES, Contender, packet_ins
from rulecache.lab.process import FRAMEWORKS, ControllerProcess

TURNS_A_SECOND = 4
STATUS_SECONDS, INSIGHT_SECONDS = 1, 3
MOST_PERCENT = 5


@contextmanager
def running(controller: ControllerProcess) -> Iterator[None]:
    os.kill(controller.pid, signal.SIGCONT)
    try:
        yield
    finally:
        os.kill(controller.pid, signal.SIGSTOP)


def cpu_seconds(controller: ControllerProcess) -> float:
    fields = Path(f"/proc/{controller.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def poll(controller: ControllerProcess, turn: int) -> None:
    time.sleep(0.02)  # until the load is on
    for path, seconds in (("status", STATUS_SECONDS), ("insight", INSIGHT_SECONDS)):
        if turn % (seconds * TURNS_A_SECOND) == 0:
            controller.get(f"/api/v1/{path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--framework", default=FRAMEWORKS[0], choices=FRAMEWORKS)
    parser.add_argument("--table", default="routes", choices=TABLES)
    parser.add_argument("--policy", default="bucketing-bypass")
    parser.add_argument("--periods", type=int, default=10, help="of 3 seconds, for each controller")
    arguments = parser.parse_args()
    rules, _ = TABLES[arguments.table]
    traffic = packet_ins(rules)
    options = {"policy": arguments.policy, "capacity": 2000, "ports": "2-5"}
    period = INSIGHT_SECONDS * TURNS_A_SECOND
    with ExitStack() as stack:
        sides = []
        for name in ("alone", "polled"):
            controller = ControllerProcess(rules, options, arguments.framework, ryu_manager=RYU_MANAGER)
            sides.append((controller, Contender(name, stack.enter_context(controller).port, traffic, stack)))
            stack.callback(os.kill, controller.pid, signal.SIGCONT)
            os.kill(controller.pid, signal.SIGSTOP)
        browser = stack.enter_context(ThreadPoolExecutor(1))
        before = [(cpu_seconds(controller), each.switch.answered) for controller, each in sides]
        for turn in range(arguments.periods * period):
            for controller, contender in sides[:: -1 if turn % 2 else 1]:
                with running(controller):
                    asked = browser.submit(poll, controller, turn) if contender.name == "polled" else None
                    contender.rates[64].append(contender.switch.rate(traffic[64], 1 / TURNS_A_SECOND))
                    if asked:
                        asked.result()
        costs = [
            (cpu_seconds(controller) - seconds) / (each.switch.answered - answered)
            for (controller, each), (seconds, answered) in zip(sides, before)
        ]
    print(f"processor time a miss: alone {costs[0] * 1e6:.2f} µs, polled {costs[1] * 1e6:.2f} µs")
    # Means over whole periods: a median of turns would leave out just those with a request.
    alone, polled = (
        [statistics.mean(each.rates[64][at : at + period]) for at in range(0, len(each.rates[64]), period)]
        for _, each in sides
    )
    slower = [100 * (1 - ratio) for ratio in map(truediv, polled, alone)]
    print(f"alone {statistics.mean(alone):,.0f}/s, polled {statistics.mean(polled):,.0f}/s")
    print("percent slower in each period:", *(f"{each:.1f}" for each in slower))
    targets = Targets()
    targets.at_most("percent slower with a dashboard open", statistics.median(slower), MOST_PERCENT)
    targets.finish()


if __name__ == "__main__":
    main()
