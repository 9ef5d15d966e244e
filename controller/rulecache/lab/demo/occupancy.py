"""How full a switch's table ever was, from the switch's own report of every entry added and deleted."""

from __future__ import annotations

import ctypes
import re

from rulecache.lab.children import LabError, spawn, stop, wait_until
from rulecache.lab.ovs import OpenVSwitch

_EVENT = re.compile(rb"^ event=(ADDED|DELETED) ", re.MULTILINE)
_PUNCH_HOLE = 3  # with KEEP_SIZE, so the monitor goes on writing where it was


class Occupancy:
    """Start it while the table is empty. Polling would miss a peak between two looks."""

    def __init__(self, ovs: OpenVSwitch, switch: str) -> None:
        self._log = ovs.folder / f"{switch}.changes"
        self._read = self._entries = self._peak = 0
        command = ["ovs-ofctl", "-O", "OpenFlow10", "--no-names", "monitor", switch, "watch:!actions"]
        self._monitor = spawn(command, ovs.env, self._log)
        if not wait_until(lambda: "FLOW_MONITOR reply" in self._log.read_text(), 30):
            raise self._failure()

    def catch_up(self) -> None:
        """Counts the changes so far, and frees the memory that their report took."""
        with self._log.open("r+b") as file:
            file.seek(self._read)
            lines, newline, _ = file.read().rpartition(b"\n")
            self._read += len(lines + newline)
            spent = ctypes.c_int64(0), ctypes.c_int64(self._read)
            ctypes.CDLL(None).fallocate64(file.fileno(), _PUNCH_HOLE, *spent)
        for event in _EVENT.findall(lines):
            self._entries += 1 if event == b"ADDED" else -1
            self._peak = max(self._peak, self._entries)

    def peak(self) -> int:
        """Ends the watch. As in a capacity, the table-miss entry is not counted."""
        if self._monitor.poll() is not None:
            raise self._failure()
        stop(self._monitor)
        self.catch_up()
        return max(self._peak - 1, 0)

    def _failure(self) -> LabError:
        said = self._log.read_text()[-500:].lstrip("\0")
        return LabError(f"cannot watch the switch's table: {said}")
