"""How full a switch's table ever was, from the switch's own report of every entry added and deleted."""

from __future__ import annotations

import re

from rulecache.lab.children import LabError, spawn, stop, wait_until
from rulecache.lab.ovs import OpenVSwitch

_EVENT = re.compile(r" event=(ADDED|DELETED) ")


class Occupancy:
    """Start it while the table is empty. Polling would miss a peak between two looks."""

    def __init__(self, ovs: OpenVSwitch, switch: str) -> None:
        self._log = ovs.folder / f"{switch}.changes"
        command = ["ovs-ofctl", "-O", "OpenFlow10", "--no-names", "monitor", switch, "watch:!actions"]
        self._monitor = spawn(command, ovs.env, self._log)
        if not wait_until(lambda: "FLOW_MONITOR reply" in self._log.read_text(), 30):
            raise self._failure()

    def peak(self) -> int:
        """Ends the watch. As in a capacity, the table-miss entry is not counted."""
        if self._monitor.poll() is not None:
            raise self._failure()
        stop(self._monitor)
        entries = peak = 0
        with self._log.open() as lines:
            for event in filter(None, map(_EVENT.match, lines)):
                entries += 1 if event[1] == "ADDED" else -1
                peak = max(peak, entries)
        return max(peak - 1, 0)

    def _failure(self) -> LabError:
        return LabError(f"cannot watch the switch's table: {self._log.read_text()[-500:]}")
