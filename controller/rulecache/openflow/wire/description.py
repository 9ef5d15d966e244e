"""What a switch says of its own make and release, and the faults that are known of that release."""

from __future__ import annotations

import re
import struct

from rulecache.openflow import wire

_DESCRIPTION = 0
_TEXTS = struct.Struct("!16x256s256s256s")  # maker, hardware, software
# The first release of each series that renews its datapath's flows reliably. From 3.2 on, all do.
_MENDED = {(2, 17): 8, (3, 0): 5, (3, 1): 3}


def request(xid: int) -> bytes:
    return wire.message(wire.MULTIPART_REQUEST, xid, struct.pack("!HH4x", _DESCRIPTION, 0))


def has_stale_flow_bug(version: str) -> bool:
    """Whether this release of Open vSwitch can forward by a datapath flow that its table has outdated."""
    found = re.match(r"(\d+)\.(\d+)(?:\.(\d+))?", version)
    if found is None:
        return False
    major, minor, patch = (int(part or 0) for part in found.groups())
    return (major, minor) < (3, 2) and patch < _MENDED.get((major, minor), patch + 1)


def known_faults(reply: bytes) -> list[str]:
    """A warning for each fault of the switch that gave this description."""
    if len(reply) < _TEXTS.size:
        return []
    _, hardware, software = (
        text.partition(b"\0")[0].decode(errors="replace") for text in _TEXTS.unpack_from(reply)
    )
    if "Open vSwitch" not in hardware or not has_stale_flow_bug(software):
        return []
    version = re.split(r"[^\d.]", software)[0]
    return [
        f"Open vSwitch {version} can go on forwarding by an entry that has changed, which OpenFlow does not "
        "show; upgrade to 2.17.8, 3.0.5, 3.1.3 or later, or run `ovs-appctl upcall/disable-megaflows` "
        "at every start (this warning then stays)"
    ]
