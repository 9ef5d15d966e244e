"""What a switch says of its own make and release, and the faults that are known of that release."""

from __future__ import annotations

import re
import struct

from rulecache.openflow import wire

_DESCRIPTION = 0
_TEXTS = struct.Struct("!16x256s256s256s")  # maker, hardware, software
# The first release of each series that renews its datapath's flows reliably. From 3.2 on, all do.
_MENDED: dict[tuple[int, ...], int] = {(2, 17): 8, (3, 0): 5, (3, 1): 3}


def request(xid: int) -> bytes:
    return wire.message(wire.MULTIPART_REQUEST, xid, struct.pack("!HH4x", _DESCRIPTION, 0))


def release_of(version: str) -> tuple[int, ...]:
    found = re.match(r"(\d+)\.(\d+)(?:\.(\d+))?", version)
    return tuple(int(part or 0) for part in found.groups()) if found else ()


def has_stale_flow_bug(version: str) -> bool:
    """Whether this release of Open vSwitch can forward by a datapath flow that its table has outdated."""
    release = release_of(version)
    return () < release < (3, 2) and release[2] < _MENDED.get(release[:2], release[2] + 1)


def open_vswitch_version(reply: bytes) -> str:
    """Empty for any other switch."""
    if len(reply) < _TEXTS.size:
        return ""
    _, hardware, software = (
        text.partition(b"\0")[0].decode(errors="replace") for text in _TEXTS.unpack_from(reply)
    )
    return re.split(r"[^\d.]", software)[0] if "Open vSwitch" in hardware else ""


def known_faults(reply: bytes) -> list[str]:
    """A warning for each fault of the switch that gave this description."""
    if not has_stale_flow_bug(version := open_vswitch_version(reply)):
        return []
    return [
        f"Open vSwitch {version} can go on forwarding by an entry that has changed, which OpenFlow does not "
        "show; upgrade to 2.17.8, 3.0.5, 3.1.3 or later, or run `ovs-appctl upcall/disable-megaflows` "
        "at every start (this warning then stays)"
    ]
