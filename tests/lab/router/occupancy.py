"""The most entries that a bridge ever held, from Open vSwitch's own report of each change to its tables."""

import socket
import struct

_NICIRA, _FLOW_MONITOR, _STATS_REPLY = 0x2320, 2, 17
_EVERYTHING, _DELETED = 0b101111, 1
_UPDATE = struct.Struct("!HH2xH4xHB9x")  # length, event, priority, the match's length, table


class Occupancy:
    def __init__(self, path):
        self.entries, self.peak, self._unread = set(), 0, b""
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(str(path))
        monitor = struct.pack(
            "!HHII4xIHHHB5x", 0xFFFF, 0, _NICIRA, _FLOW_MONITOR, 1, _EVERYTHING, 0xFFFF, 0, 255
        )
        self._socket.sendall(struct.pack("!BBHIBBHI", 1, 0, 8, 0, 1, 16, 8 + len(monitor), 1) + monitor)

    def read(self):
        """Call it now and then: a switch whose reports pile up stops sending them, which fails here."""
        while True:
            try:
                self._unread += (data := self._socket.recv(1 << 20, socket.MSG_DONTWAIT))
            except BlockingIOError:
                break
            assert data, "the switch hung up"
        while len(self._unread) >= max(8, length := int.from_bytes(self._unread[2:4], "big")):
            message, self._unread = self._unread[:length], self._unread[length:]
            assert message[1] in (0, 2, 12, _STATS_REPLY), message  # hello, echo, port status
            if message[1] == _STATS_REPLY:
                self._apply(message[24:])
        return self

    def _apply(self, updates):
        while updates:
            length, event, priority, match_length, table = _UPDATE.unpack_from(updates)
            entry = table, priority, updates[_UPDATE.size : _UPDATE.size + match_length]
            (self.entries.remove if event == _DELETED else self.entries.add)(entry)
            self.peak = max(self.peak, len(self.entries))
            updates = updates[length:]
