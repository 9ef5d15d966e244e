"""Start-up, load and reload at a usual size and at ten times that, along one axis at a time.

It runs in one process and counts CPU time, so Python's own start does not flatter the ratios. Each phase
lasts until the switches have all that they should hold, and the old table is freed.
"""

from __future__ import annotations

import argparse
import gc
import gzip
import json
import logging
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import DATA, ROUTES_2026, Targets
from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.formats import read_rules
from rulecache.lab.packets import build_frame
from rulecache.openflow import wire
from rulecache.openflow.connection.stream import SwitchStream
from rulecache.openflow.group import SwitchGroup
from rulecache.service.tables import serve_file, split_by_table
from rulecache.settings.sources import read_settings
from rulecache.table.fields import HEADER_BYTES

MOST = 15  # ten, and some for sorting and for the processor's caches
CACHED = 100
_FEATURES_REQUEST = 5


class Case(NamedTuple):
    rules: list[str]
    labels: int = 0
    pinned: int = 0
    switches: int = 1


def routes(count: int, labels: int = 0) -> list[str]:
    with gzip.open(ROUTES_2026, "rt") as lines:
        prefixes = lines.read().split()[:count]
    return [f"{each} hop{number % labels}" if labels else each for number, each in enumerate(prefixes)]


def filters(count: int) -> list[str]:
    return (DATA / "classbench" / "acl1_10k").read_text().splitlines()[:count]


def flows(count: int) -> list[str]:
    """Of one priority and with several actions, so that ties are looked for."""
    return [f"tcp,nw_dst=198.18.{n >> 8}.{n & 255},actions=output:{2 + n % 4}" for n in range(count)]


# Each with its usual size.
AXES: dict[str, tuple[int, Callable[[int], Case]]] = {
    "routes": (100_000, lambda size: Case(routes(size))),
    "filters": (970, lambda size: Case(filters(size))),
    "flows": (5000, lambda size: Case(flows(size))),
    "labels": (4600, lambda size: Case(routes(size, size), labels=size)),
    "pinned": (400, lambda size: Case(routes(1000), pinned=size)),
    "switches": (50, lambda size: Case(routes(1000, 1000), labels=1000, switches=size)),
}


class Confirming(LoadSwitch):
    """The same switch without a socket or a clock."""

    def __init__(self, controller: SwitchGroup, dpid: int) -> None:
        self.dpid, self._now, self._connection = dpid, 0.0, SwitchStream(controller)
        self.settle(wire.message(wire.HELLO, 0) + self._reply(_FEATURES_REQUEST, 1, b""))

    def settle(self, data: bytes = b"") -> None:
        quiet = 0
        while quiet < 3:
            self._now += 0.01
            if data:
                self._connection.receive(self._now, data)
            self._connection.tick(self._now)
            output, at, data = bytes(self._connection.take_output()), 0, b""
            quiet = 0 if output else quiet + 1
            while at < len(output):
                _, kind, length, xid = wire.HEADER.unpack_from(output, at)
                data += self._reply(kind, xid, output[at + 8 : at + length])
                at += length


def write(case: Case, folder: Path) -> None:
    (folder / "rules").write_text("\n".join(case.rules))
    (folder / "other").write_text("\n".join(rule for at, rule in enumerate(case.rules) if at % 10))
    pinned = [f"tcp,tp_dst={port + 1},actions=local" for port in range(case.pinned)]
    rows = [
        f'rules = "rules"\nports = "2-5"\ncapacity = {CACHED + case.pinned}\npinned = {json.dumps(pinned)}',
        "change_timeout = 0\nflow_mods_per_second = 0\naudit_interval = 0\n[next_hops]",
        *(f'hop{n} = "mod_nw_dst:198.18.{n >> 8}.{n & 255},output:2"' for n in range(case.labels)),
        *(f"[switches.{dpid + 1}]\nseed = {dpid}" for dpid in range(case.switches)),
    ]
    (folder / "config.toml").write_text("\n".join(rows))


def phases(case: Case, folder: Path) -> list[float]:
    """The CPU seconds of start-up, load and reload."""
    gc.unfreeze()
    gc.collect()
    start = time.process_time()
    (settings,) = split_by_table(read_settings({"config": folder / "config.toml"}, {}))
    controller, changer, _ = serve_file(settings, threading.Lock())
    gc.freeze()
    switches = [Confirming(controller, dpid + 1) for dpid in range(case.switches)]
    seconds = [time.process_time() - start]
    misses = some_misses(controller)
    for switch in switches:
        switch.settle(misses)
    assert all(each["entries"] > case.pinned for each in controller.status()["switches"])
    for change in partial(changer.load, partial(read_rules, folder / "other")), changer.reload:
        start = time.process_time()
        change()
        for switch in switches:
            switch.settle()
        freeing = [thread for thread in threading.enumerate() if thread.name == "retiring"]
        for thread in freeing:
            thread.join()
        seconds.append(time.process_time() - start)
    return seconds


def some_misses(controller: SwitchGroup) -> bytes:
    table = controller.live.full.table
    matches = (table.match(entry) for entry, _ in zip(table.entries(), range(CACHED)))
    return b"".join(2 * packet_in(build_frame(each.value.to_bytes(HEADER_BYTES, "big"))) for each in matches)


def best(case: Case, rounds: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        write(case, Path(folder))
        return [min(each) for each in zip(*(phases(case, Path(folder)) for _ in range(rounds)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--axes", nargs="+", choices=AXES, default=AXES)
    parser.add_argument("--rounds", type=int, default=2, help="the best counts")
    options, targets = parser.parse_args(), Targets()
    logging.disable(logging.WARNING)  # no change waits for the switches, and each would say so
    for axis in options.axes:
        size, make = AXES[axis]
        usual, tenfold = (best(make(each), options.rounds) for each in (size, 10 * size))
        for phase, small, large in zip(("start-up", "load", "reload"), usual, tenfold):
            targets.at_most(f"{size:,} {axis}, {phase}: {small:.3f} s, {large:.3f} s", large / small, MOST)
    targets.finish()


if __name__ == "__main__":
    main()
