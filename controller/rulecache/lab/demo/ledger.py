"""The account of every packet: sent, come out as it should, come out wrongly, or still missing.

It has no sockets and no clock. A packet is wrong if any copy of it came out at another port, with other
bytes, once too often, or although the table drops it. It is missing if it is not wrong and a copy is owed.
"""

from __future__ import annotations

from collections.abc import Sequence

from rulecache.lab.demo.probes import STAMP_BYTES, Probe, serial_of
from rulecache.lab.forwarding import LOCAL, Exit
from rulecache.lab.topology import Port

_EXAMPLES = 5


class Ledger:
    def __init__(self, probes: Sequence[Probe]) -> None:
        self.probes = probes
        self.sent = 0
        self.dropped = 0  # of those sent, how many the table drops
        self.visits = 0  # the lookups that they take, over all switches
        self.examples: list[str] = []
        self._owed: dict[int, list[Exit]] = {}
        self._wrong: set[int] = set()
        self._strangers = 0

    @property
    def wrong(self) -> int:
        return len(self._wrong) + self._strangers

    @property
    def missing(self) -> int:
        return len(self._owed)

    def send_next(self) -> tuple[int, Probe]:
        serial, probe = self.sent, self._probe(self.sent)
        self.sent += 1
        self.visits += probe.visits
        if probe.exits:
            self._owed[serial] = list(probe.exits)
        else:
            self.dropped += 1
        return serial, probe

    def came_out(self, port: Port, frame: bytes) -> int | None:
        """Returns the packet's serial number if nothing more is to be awaited of it."""
        serial = serial_of(frame)
        if serial is None or serial >= self.sent:
            self._strangers += 1
            self._note(f"a frame that was never sent came out of {_name(port)}: {frame.hex()}")
            return None
        seen, owed = (port, frame[:-STAMP_BYTES]), self._owed.get(serial, [])
        if seen in owed:
            owed.remove(seen)
            if owed:
                return None
        elif serial not in self._wrong:
            self._wrong.add(serial)
            self._note(f"packet {serial} came out of {_name(port)}{_fault(self._probe(serial), seen)}")
        self._owed.pop(serial, None)
        return serial

    def _probe(self, serial: int) -> Probe:
        """After the last probe they start again, under new serial numbers."""
        return self.probes[serial % len(self.probes)]

    def _note(self, example: str) -> None:
        if len(self.examples) < _EXAMPLES:
            self.examples.append(example)


def _fault(probe: Probe, seen: Exit) -> str:
    right = dict(probe.exits)
    if not right:
        return ", but the table drops it"
    if seen in probe.exits:
        return " once too often"
    if seen[0] in right:
        return f" as {seen[1].hex()}, not as {right[seen[0]].hex()}"
    return f", not of {' and '.join(map(_name, right))}"


def _name(port: Port) -> str:
    return f"{port.node} port {'local' if port.number == LOCAL else port.number}"
