"""A raw socket on one interface of the lab, which gives back frames exactly as they were on the link."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator

_EVERY_PROTOCOL = 3
_SOL_PACKET, _PACKET_AUXDATA, _SO_RCVBUFFORCE = 263, 8, 33
_AUXDATA = struct.Struct("=I12xHH")  # status, then the VLAN tag's TCI and type
_HAD_TAG = 1 << 4
_BUFFER = 8 << 20


class Tap:
    def __init__(self, interface: str) -> None:
        # Protocol 0 hears nothing, so no frame of another interface slips in before the bind.
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER)
        self.socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self.socket.bind((interface, _EVERY_PROTOCOL))

    def frames(self) -> Iterator[bytes]:
        """Those that have arrived and wait to be read."""
        while True:
            try:
                frame, notes, _, source = self.socket.recvmsg(2048, 64, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            if source[2] == socket.PACKET_OUTGOING:
                continue
            # The kernel takes the outer VLAN tag off and hands it over beside the frame.
            status, tci, tag_type = _AUXDATA.unpack(notes[0][2])
            yield frame[:12] + struct.pack("!HH", tag_type, tci) + frame[12:] if status & _HAD_TAG else frame
