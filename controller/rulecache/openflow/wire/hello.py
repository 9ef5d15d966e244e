"""What a peer's first message says about the versions that it speaks (OpenFlow 1.3, section 6.3.1)."""

from __future__ import annotations

import struct

from rulecache.openflow import wire

REMEDY = "enable OpenFlow 1.3 on it (Open vSwitch: ovs-vsctl set bridge BRIDGE protocols=OpenFlow13)"
_VERSION_BITMAP = 1
_ELEMENT = struct.Struct("!HHI")


def stranger(start: bytes) -> str | None:
    """Why a stream that starts so is not OpenFlow."""
    if start.startswith(b"\x16\x03"):
        return "it speaks TLS, and the controller has no tls_cert, tls_key and tls_ca"
    if len(start) > 1 and (start[0] == 0 or start[1] != wire.HELLO):
        return "its first message is not an OpenFlow hello"
    return None


def mismatch(hello: bytes) -> str | None:
    """Why this hello rules OpenFlow 1.3 out."""
    versions = _listed(hello)
    if wire.VERSION in versions or (not versions and hello[0] >= wire.VERSION):
        return None
    names = ", ".join(f"1.{version - 1}" for version in versions or [hello[0]])
    return f"it offers OpenFlow {names} but not 1.3; {REMEDY}"


def failure(version: int) -> bytes:
    """The error "hello failed: incompatible", in a version that the peer can read."""
    error = wire.message(wire.ERROR, 0, bytes(4) + b"rulecache needs OpenFlow 1.3")
    return bytes([min(version, wire.VERSION)]) + error[1:]


def _listed(hello: bytes) -> list[int]:
    at = wire.HEADER.size
    while at + _ELEMENT.size <= len(hello):
        kind, length, bitmap = _ELEMENT.unpack_from(hello, at)
        if kind == _VERSION_BITMAP and length >= _ELEMENT.size:
            return [version for version in range(1, 32) if bitmap >> version & 1]
        at += max(8, length + -length % 8)
    return []
