"""The one place that reaches into the framework: it puts a `Peer` between a datapath and its socket.

The framework reads, parses and queues messages one at a time, which limits an application to about
10,000 packet-ins a second. A `Tap` stands in for the socket. Whenever the framework waits for a message,
the tap reads whole buffers and lets the connection answer them, and returns only when there is a message
for the framework. So each switch is served on the thread that the framework made for it, and a slow
switch holds up no other.

The socket must be replaced before `Datapath.serve` starts: afterwards a read is under way.
"""

from __future__ import annotations

import contextlib
import select
import socket
import ssl
import threading
import time
from typing import Any

from rulecache.openflow.connection import framework
from rulecache.openflow.connection.peer import HANDSHAKE_SECONDS, Peer, Reception
from rulecache.openflow.connection.tls import HandshakeError, Tls
from rulecache.settings.values import Address

_READ_BYTES = 1 << 17
_LARGE_READ = 1 << 14  # after a read of this much, more may be waiting
_MOST_READS = 64
_TICK_SECONDS = 0.02


class Tap:
    def __init__(self, real: socket.socket, peer: Peer, lock: threading.Lock, tls: Tls | None) -> None:
        self._real = real
        self._tls = tls
        self._peer = peer
        self._lock = lock  # around the controller's state, and never held while waiting for a switch
        self._io_lock = threading.Lock()  # the framework writes from a thread of its own
        self._passed = bytearray()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def sendall(self, data: bytes) -> None:
        with self._io_lock:
            self._real.sendall(self._tls.encrypt(data) if self._tls else data)

    def recv(self, size: int) -> bytes:
        while not self._passed:
            if not self._serve():
                return b""
        message = bytes(self._passed[:size])
        del self._passed[:size]
        return message

    def _serve(self) -> bool:
        """Read once and answer. False when the connection has ended."""
        peer = self._peer
        try:
            data = self._read()
            with self._lock:
                if data is None:
                    peer.tick(time.monotonic())
                else:
                    peer.receive(time.monotonic(), data)
                output = peer.take_output()
                self._passed += peer.take_passed()
            if output:
                self.sendall(output)
        except OSError:  # also a write that timed out, after which the stream has half a message in it
            return False
        return data != b"" and not peer.closed

    def _read(self) -> bytes | None:
        """All that has arrived, within reason: messages that overtake a flood must first be read."""
        chunks: list[bytes] = []
        wait = 0 if self._peer.is_behind else _TICK_SECONDS
        while len(chunks) < _MOST_READS and (not chunks or len(chunks[-1]) >= _LARGE_READ):
            if not select.select([self._real], [], [], 0 if chunks else wait)[0]:
                break
            chunks.append(self._real.recv(_READ_BYTES))
        if self._tls is None or chunks == [b""]:
            return b"".join(chunks) if chunks else None
        with self._io_lock:  # also without new bytes: the hello may have come with the TLS handshake
            return self._tls.decrypt(b"".join(chunks))


def attach(reception: Reception, lock: threading.Lock, context: ssl.SSLContext | None) -> None:
    """Serve every switch that connects to the framework from now on; over TLS, if there is a `context`."""
    serve = framework.controller.Datapath.serve

    def serve_tapped(datapath: Any) -> None:
        with lock:
            peer = Peer(reception, Address(*datapath.address[:2]), time.monotonic())
        tls = Tls(context) if context and not peer.closed else None
        try:
            if tls:
                tls.shake_hands(datapath.socket, HANDSHAKE_SECONDS)
        except HandshakeError as error:
            with lock:
                peer.refuse(time.monotonic(), str(error))
        if peer.closed:
            datapath.socket.close()
            return
        datapath.xid = 0  # far from rulecache's own transaction ids
        datapath.socket = Tap(datapath.socket, peer, lock, tls)
        receive = datapath._recv_loop

        def receive_then_release() -> None:
            try:
                receive()
            finally:
                with lock:
                    peer.close()
                # os-ken's `serve` ends by waiting for its writer thread, which waits for a message.
                with contextlib.suppress(Exception):
                    datapath.send(b"", close_socket=True)

        datapath._recv_loop = receive_then_release
        serve(datapath)

    framework.controller.Datapath.serve = serve_tapped
