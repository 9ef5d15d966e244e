"""A flow monitor, by which a switch reports each change that someone else makes to its tables.

It is extension 187 of the Open Networking Foundation, which Open vSwitch has had for OpenFlow 1.3 since
release 3.0. Reading a million entries back at intervals would cost more than all else together.
"""

from __future__ import annotations

import struct

from rulecache.openflow import wire

_HEAD = struct.pack("!HH4xII", 0xFFFF, 0, wire.ONF, 1870)
_ADD_DELETE_MODIFY, _ALL_TABLES = 2 | 4 | 8, 0xFF
_OWN_CHANGE = struct.pack("!HH", 8, 3)  # the length and the kind of the record that stands for one
_RECORDS_AT = 24


def request(xid: int) -> bytes:
    body = struct.pack("!IHHIB3x", 1, _ADD_DELETE_MODIFY, 0, wire.ANY, _ALL_TABLES)
    return wire.message(wire.MULTIPART_REQUEST, xid, _HEAD + body + wire.MATCH_ALL)


def is_report(reply: bytes) -> bool:
    return reply[8:10] == _HEAD[:2] and reply[16:_RECORDS_AT] == _HEAD[8:]


def shows_foreign_change(report: bytes) -> bool:
    return any(report[at : at + 4] != _OWN_CHANGE for at in range(_RECORDS_AT, len(report), 8))
