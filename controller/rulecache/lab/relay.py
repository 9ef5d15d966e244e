"""The lab's one window: connections to a socket on one side of its wall go on to a port on the other.

A socket stays in the network namespace where it was made, so this needs no interface and no route, and
nothing but that port is reached through it. Bytes pass unchanged: the controller checks the browser's
own Host and Origin.
"""

from __future__ import annotations

import socket
import threading
from contextlib import suppress

from rulecache.lab.process import LOOPBACK

_MOST_CONNECTIONS = 32  # further ones wait their turn
_IDLE = 60  # seconds


def start_relay(listener: socket.socket, port: int, connections: int = _MOST_CONNECTIONS) -> None:
    """Only for use inside the sandbox, whose end is what stops it."""
    for _ in range(connections):
        threading.Thread(target=_take_calls, args=(listener, port), daemon=True).start()


def _take_calls(listener: socket.socket, port: int) -> None:
    while True:
        with (
            suppress(OSError),
            listener.accept()[0] as outer,
            socket.create_connection((LOOPBACK, port), _IDLE) as inner,
        ):
            outer.settimeout(_IDLE)
            requests = threading.Thread(target=_copy, args=(outer, inner), daemon=True)
            requests.start()
            _copy(inner, outer)
            requests.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
