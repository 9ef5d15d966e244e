"""The BGP messages and session changes of an MRT file (BGP4MP; RFC 6396 and 8050)."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from rulecache.errors import InputError
from rulecache.formats.routes.bgp import mrt, wire
from rulecache.formats.routes.bgp.paths import ESTABLISHED, Peer, Update
from rulecache.formats.routes.common import NextHops
from rulecache.formats.text.report import Report
from rulecache.formats.text.source import Source

_AS_BYTES = {0: 2, 1: 2, 4: 4, 5: 4, 8: 2, 9: 4}  # by subtype
_STATE_CHANGES, _ADD_PATH, _SENT = (0, 5), (8, 9), (6, 7, 10, 11)
_UPDATE, _UNICAST = 2, 1


def updates(source: Source, report: Report) -> Iterator[Update]:
    reading = _Reading(report)
    for number, kind, subtype, body in mrt.records(source):
        if kind in (mrt.TABLE_DUMP, mrt.TABLE_DUMP_V2):
            raise InputError("this is a table dump, not a file of updates", source.name)
        try:
            found = list(reading.record(number, kind, subtype, body))  # all of a message, or none
        except (InputError, IndexError, struct.error) as error:
            raise InputError(mrt.fault(number, error), source.name) from None
        yield from found


class _Reading:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._next_hops = NextHops()

    def record(self, number: int, kind: int, subtype: int, body: bytes) -> Iterator[Update]:
        if kind not in (mrt.BGP4MP, mrt.BGP4MP_ET) or subtype not in (*_AS_BYTES, *_SENT):
            raise InputError(f"type {kind}, subtype {subtype} is no BGP message")
        if subtype in _SENT:
            self._report.warn(None, "sent, not received", f"record {number} is left out")
            return
        at = 4 if kind == mrt.BGP4MP_ET else 0  # microseconds
        asn, at = wire.take(body, at, _AS_BYTES[subtype])
        (family,) = struct.unpack_from("!2xH", body, at := at + len(asn))
        if family not in wire.WIDTHS:
            raise InputError(f"unknown address family {family}")
        address, at = wire.take(body, at + 4, wire.WIDTHS[family] // 8)
        peer, message = (
            Peer(wire.address(address), str(int.from_bytes(asn, "big"))),
            body[at + len(address) :],
        )
        if subtype in _STATE_CHANGES:
            old, new = struct.unpack("!HH", message)
            if old == ESTABLISHED != new:
                yield Update(peer, None)
            return
        size, message_type = struct.unpack_from("!16xHB", message)
        if size != len(message):
            raise InputError(f"it is damaged: a message of {len(message)} bytes claims {size}")
        if message_type == _UPDATE:
            yield from self._update(number, peer, message, subtype)

    def _update(self, number: int, peer: Peer, message: bytes, subtype: int) -> Iterator[Update]:
        withdrawn, at = wire.take_counted(message, 19)
        attributes, at = wire.take_counted(message, at)
        found = wire.attributes(attributes)
        # Lists of prefixes with their width and next hop. Withdrawals come first.
        lists: list[tuple[bytes, int, bytes | None]] = [(withdrawn, 32, None)]
        if (data := found.get(wire.MP_UNREACH)) and (width := self._width(number, data)):
            lists.append((data[3:], width, None))
        if message[at:]:
            if wire.NEXT_HOP not in found:
                raise InputError("an announcement has no next hop")
            lists.append((message[at:], 32, found[wire.NEXT_HOP]))
        if (data := found.get(wire.MP_REACH)) and (width := self._width(number, data)):
            gateway, at = wire.take(data, 4, data[3])
            lists.append((data[at + 1 :], width, gateway))
        length = wire.path_length(found, _AS_BYTES[subtype])
        for data, width, next_hop in lists:
            path = None if next_hop is None else (length, self._next_hops[wire.address(next_hop)])
            for packed, path_id in wire.prefixes(data, width, subtype in _ADD_PATH):
                yield Update(peer, packed, path_id, path)

    def _width(self, number: int, attribute: bytes) -> int | None:
        family, kind = struct.unpack_from("!HB", attribute)
        if family in wire.WIDTHS and kind == _UNICAST:
            return wire.WIDTHS[family]
        self._report.warn(None, "not unicast IP", f"routes of record {number} are left out")
        return None
