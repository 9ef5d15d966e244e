"""What the switches call their ports, and the numbers that the table's port names are bound to.

Always: one table serves every switch, so a name in use has one number. A switch that disagrees is refused.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping

from rulecache.formats.flows.port_names import listed
from rulecache.formats.text.report import quote
from rulecache.openflow import wire

PORT_STATUS = 12
_PORT_DESCRIPTION = b"\0\x0d"
_DELETED = 1
_PORT = struct.Struct("!I12x16s32x")
_NAME_BYTES = 15


class Description:
    """One switch's ports: from the reply that the framework asks for, then from port-status messages."""

    def __init__(self) -> None:
        self.is_whole = False
        self._names: dict[int, str] = {}

    def on_message(self, kind: int, message: bytes) -> bool:
        """Whether the message told of ports."""
        if kind == PORT_STATUS:
            number, name = _PORT.unpack_from(message, 16)
            if message[8] == _DELETED:
                self._names.pop(number, None)
            else:
                self._names[number] = _text(name)
            return True
        if kind != wire.MULTIPART_REPLY or message[8:10] != _PORT_DESCRIPTION:
            return False
        if (len(message) - 16) % _PORT.size:
            raise wire.MalformedMessage("a port description is cut short")
        self._names.update((number, _text(name)) for number, name in _PORT.iter_unpack(message[16:]))
        self.is_whole = self.is_whole or not wire.has_more_parts(message)
        return True

    def numbers(self) -> dict[str, int]:
        """Without a name that two ports share, as long names do once OpenFlow has cut them short."""
        ports: dict[str, list[int]] = {}
        for number, name in self._names.items():
            ports.setdefault(name, []).append(number)
        return {name: numbers[0] for name, numbers in ports.items() if len(numbers) == 1}

    def lack(self, wanted: Iterable[str]) -> str | None:
        numbers = self.numbers()
        lacking = {name: 0 for name in wanted if name not in numbers}
        if not lacking:
            return None
        too_long = any(len(name.encode(errors="replace")) > _NAME_BYTES for name in lacking)
        note = f"; OpenFlow 1.3 carries only {_NAME_BYTES} bytes of a name" if too_long else ""
        return f"it has no port named {listed(lacking)} (it has {listed(numbers) or 'none'}){note}"

    def conflict(self, bound: Mapping[str, int]) -> str | None:
        numbers = self.numbers()
        for name, number in bound.items():
            if numbers.get(name, number) != number:
                return f"its port {quote(name)} has number {numbers[name]}, but the table uses {number}"
            if self._names.get(number, name) != name:
                return f"its port {number} is {quote(self._names[number])}, but the table means {quote(name)}"
        return None


def agreed(descriptions: Iterable[Description]) -> dict[str, int]:
    """The names that all these switches have, under one number."""
    each = [set(description.numbers().items()) for description in descriptions if description.is_whole]
    return dict(set.intersection(*each)) if each else {}


def _text(name: bytes) -> str:
    return name.partition(b"\0")[0].decode(errors="replace")
