"""A switch that only sends packet-ins, and confirms whatever it is asked, as fast as Python can."""

from __future__ import annotations

import socket
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy
from numpy.typing import NDArray

from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.openflow import wire
from rulecache.openflow.wire.cookies import MISS_COOKIE
from rulecache.table.fields import ip_header

_ECHO_REQUEST, _ECHO_REPLY, _FEATURES_REQUEST = 2, 3, 5
_BATCH = 100
FLOOD_BATCH = 1000

Addresses = NDArray[numpy.int64]


def packet_in(frame: bytes) -> bytes:
    head = struct.pack(
        "!IHBBQHHII6x", wire.NO_BUFFER, len(frame), 0, 0, MISS_COOKIE, 1, 12, wire.OXM_IN_PORT, 1
    )
    return wire.message(wire.PACKET_IN, 0, head + frame)


def misses_to(destinations: Iterable[Addresses]) -> Iterator[bytes]:
    """A batch of packet-ins for each FLOOD_BATCH of IPv4 addresses."""
    one = packet_in(build_frame(ip_header(bytes(4), bytes(4))).ljust(64, b"\0"))
    batch = numpy.tile(numpy.frombuffer(one, numpy.uint8), (FLOOD_BATCH, 1))
    for addresses in destinations:
        batch[:, -34:-30] = addresses.astype(">u4").view(numpy.uint8).reshape(-1, 4)
        yield batch.tobytes()


class LoadSwitch:
    def __init__(self, port: int, dpid: int = 1) -> None:
        self.dpid = dpid
        self.answered = 0
        self.flow_mods = 0
        self.echoes: list[float] = []  # the seconds that each took
        self._unread = b""
        self._unsent = bytearray(wire.message(wire.HELLO, 0))
        self._socket = socket.socket()
        if not wait_until(lambda: self._socket.connect_ex(("127.0.0.1", port)) == 0, 60, 0.1):
            raise TimeoutError("the controller does not listen")
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(0.05)
        self.idle(1)

    def close(self) -> None:
        self._socket.close()

    def idle(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while time.perf_counter() < end:
            self._exchange()

    def rate(self, messages: list[bytes], seconds: float, window: int = 500) -> float:
        """Packet-outs a second, with at most `window` packet-ins unanswered."""
        batches = [
            b"".join(messages[at : at + _BATCH]) for at in range(0, len(messages) - _BATCH + 1, _BATCH)
        ]
        first = sent = self.answered
        start = time.perf_counter()
        while time.perf_counter() - start < seconds:
            while sent - self.answered + _BATCH <= window:
                self._unsent += batches[sent // _BATCH % len(batches)]
                sent += _BATCH
            self._exchange()
        rate = (self.answered - first) / (time.perf_counter() - start)
        self._await(sent)
        return rate

    def flood(self, batches: Iterator[bytes], per_second: float, seconds: float) -> int:
        """Sends at this rate whatever comes back, with echoes in between. Returns how many it sent."""
        sent, start = 0, time.perf_counter()
        self._socket.settimeout(0.002)
        while (now := time.perf_counter()) - start < seconds:
            while sent < (now - start) * per_second and len(self._unsent) < 1 << 22:
                if sent % (50 * FLOOD_BATCH) == 0:
                    self._unsent += wire.message(_ECHO_REQUEST, 0, struct.pack("d", now))
                self._unsent += next(batches)
                sent += FLOOD_BATCH
            self._exchange()
        return sent

    def delays(self, messages: list[bytes]) -> list[float]:
        """The seconds from each packet-in to its packet-out, one at a time."""
        delays = []
        for message in messages:
            self._unsent += message
            start = time.perf_counter()
            self._await(self.answered + 1)
            delays.append(time.perf_counter() - start)
        return delays

    def _await(self, answered: int) -> None:
        end = time.perf_counter() + 30
        while self.answered < answered:
            if time.perf_counter() > end:
                raise TimeoutError(f"{answered - self.answered} packet-ins were never answered")
            self._exchange()

    def _exchange(self) -> None:
        with suppress(socket.timeout):
            if self._unsent:
                del self._unsent[: self._socket.send(self._unsent)]
        try:
            received = self._socket.recv(1 << 20)
        except socket.timeout:
            return
        if not received:
            raise ConnectionError("the controller hung up")
        data = self._unread + received
        at, size, unpack = 0, len(data), wire.HEADER.unpack_from
        while at + 8 <= size:
            _, kind, length, xid = unpack(data, at)
            if at + length > size:
                break
            if kind == wire.PACKET_OUT:
                self.answered += 1
            elif kind == wire.FLOW_MOD:
                self.flow_mods += 1
            else:
                self._unsent += self._reply(kind, xid, data[at + 8 : at + length])
            at += length
        self._unread = data[at:]

    def _reply(self, kind: int, xid: int, body: bytes) -> bytes:
        if kind == _FEATURES_REQUEST:
            return wire.message(wire.FEATURES_REPLY, xid, struct.pack("!QIB11x", self.dpid, 0, 1))
        if kind == wire.MULTIPART_REQUEST:
            return wire.message(wire.MULTIPART_REPLY, xid, body[:2] + bytes(6))
        if kind == _ECHO_REPLY:
            self.echoes.append(time.perf_counter() - struct.unpack("d", body)[0])
        if kind == wire.BARRIER_REQUEST:
            return wire.message(wire.BARRIER_REPLY, xid)
        return wire.message(_ECHO_REPLY, xid, body) if kind == _ECHO_REQUEST else b""
