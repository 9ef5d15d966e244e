"""Reads the table of a switch that listens for OpenFlow connections. It changes nothing there."""

from __future__ import annotations

import socket
from typing import BinaryIO, NamedTuple

from rulecache.errors import InputError
from rulecache.openflow import wire
from rulecache.openflow.wire import description
from rulecache.settings import values
from rulecache.verify.installed import Installed, from_stats

_TIMEOUT_SECONDS = 10
_ECHO_REQUEST, _ECHO_REPLY = 2, 3
_XID, _DESCRIPTION_XID = 2, 3


class Reading(NamedTuple):
    flows: list[Installed]
    warnings: list[str]


def read_switch(target: str, table_id: int) -> Reading:
    try:
        with _connect(target) as end, end.makefile("rb") as stream:
            end.sendall(wire.message(wire.HELLO, 1))
            return _read_flows(end, stream, table_id)
    except OSError as error:
        raise InputError(f"cannot read the switch at {target}: {error.strerror or error}") from None
    except wire.MalformedMessage as error:
        raise InputError(f"cannot read the switch at {target}: {error}") from None


def _connect(target: str) -> socket.socket:
    kind, _, place = target.partition(":")
    if kind == "unix" and place:
        end = socket.socket(socket.AF_UNIX)
        try:
            end.settimeout(_TIMEOUT_SECONDS)
            end.connect(place)
        except OSError:
            end.close()
            raise
        return end
    if kind != "tcp" or not place.rpartition(":")[0]:
        raise InputError(f"expected tcp:HOST:PORT or unix:PATH, not {target!r}", "--switch")
    try:
        return socket.create_connection(values.address(place), _TIMEOUT_SECONDS)
    except ValueError as error:
        raise InputError(str(error), "--switch") from None


def _read_flows(end: socket.socket, stream: BinaryIO, table_id: int) -> Reading:
    version, kind, _, _ = wire.HEADER.unpack_from(_next_message(stream))
    if kind != wire.HELLO or version < wire.VERSION:
        raise wire.MalformedMessage("it does not speak OpenFlow 1.3")
    barrier = wire.message(wire.BARRIER_REQUEST, _DESCRIPTION_XID)
    end.sendall(description.request(_DESCRIPTION_XID) + barrier + wire.flow_stats_request(_XID, table_id))
    reading = Reading([], [])
    while True:
        message = _next_message(stream)
        _, kind, length, xid = wire.HEADER.unpack_from(message)
        if length < wire.LEAST_LENGTH.get(kind, 0):
            raise wire.MalformedMessage("a message is cut short")
        if kind == wire.ERROR and xid != _DESCRIPTION_XID:
            raise wire.MalformedMessage(f"it refused: {wire.read_error(message)}")
        if kind == _ECHO_REQUEST:
            end.sendall(wire.message(_ECHO_REPLY, xid, message[wire.HEADER.size :]))
        elif kind == wire.MULTIPART_REPLY and xid == _DESCRIPTION_XID:
            reading.warnings.extend(description.known_faults(message))
        elif kind == wire.MULTIPART_REPLY and xid == _XID:
            reading.flows.extend(map(from_stats, wire.read_flow_stats(message)))
            if not wire.has_more_parts(message):
                return reading


def _next_message(stream: BinaryIO) -> bytes:
    message = stream.read(wire.HEADER.size)
    length = max(wire.HEADER.size, int.from_bytes(message[2:4], "big"))
    message += stream.read(length - len(message))
    if len(message) < length:
        raise wire.MalformedMessage("it closed the connection; does it allow OpenFlow 1.3?")
    return message
