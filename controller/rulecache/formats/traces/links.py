"""From a captured packet of any link type to the header that a switch would have seen.

The packet is put into an Ethernet frame and read by the controller's own parser. What the link type does
not record (hardware addresses, the ingress port) is zero.
"""

from __future__ import annotations

from collections.abc import Callable

from rulecache.errors import InputError
from rulecache.formats.traces.pcap import Record
from rulecache.table.fields import FIELDS, IPV6
from rulecache.table.frames import parse_frame

_NO_ADDRESS = bytes(6)
_IPV4, _IPV6, _NEITHER = b"\x08\x00", b"\x86\xdd", b"\0\0"
_VERSIONS = {4: _IPV4, 6: _IPV6}
_FAMILIES = {2: _IPV4, **dict.fromkeys((10, 23, 24, 28, 30), _IPV6)}  # each system has its own AF_INET6
_LONGEST_FRAME = 66_000
_LEAST_CAPTURED = 34  # Ethernet and IPv4 headers
_ETH_TYPE, _PROTOCOL = FIELDS["eth_type"], FIELDS["ip_proto"]


def _raw(data: bytes) -> bytes:
    return 2 * _NO_ADDRESS + _VERSIONS.get(data[0] >> 4 if data else 0, _NEITHER) + data


def _loopback(data: bytes) -> bytes:
    family = min(int.from_bytes(data[:4], "big"), int.from_bytes(data[:4], "little"))
    other = data[2:4] if family > 0xFF else _NEITHER  # some systems write an Ethernet type instead
    return 2 * _NO_ADDRESS + _FAMILIES.get(family, other) + data[4:]


def _cooked(data: bytes) -> bytes:
    return _NO_ADDRESS + (data[6:12] if data[4:6] == b"\0\x06" else _NO_ADDRESS) + data[14:]


def _cooked_v2(data: bytes) -> bytes:
    return _NO_ADDRESS + (data[12:18] if data[11:12] == b"\x06" else _NO_ADDRESS) + data[:2] + data[20:]


_TO_ETHERNET: dict[int, Callable[[bytes], bytes]] = {
    1: bytes,
    **dict.fromkeys((0, 108), _loopback),
    **dict.fromkeys((12, 14, 101, 228, 229), _raw),
    113: _cooked,
    276: _cooked_v2,
}


def header_of(record: Record, matched: int = -1) -> bytes:
    """`matched` masks the bits of a header that rules look at. A snap length must have left those."""
    if record.link_type not in _TO_ETHERNET:
        known = "Ethernet, raw IP, loopback and Linux cooked captures"
        raise InputError(f"link type {record.link_type} is not one that rulecache reads ({known})")
    frame = _TO_ETHERNET[record.link_type](record.data)
    if not record.missing:
        return parse_frame(0, frame)
    # The lost bytes are made up twice. If the headers agree, none of them mattered.
    # Both fillers read as a TCP header of the usual length.
    missing = min(record.missing, _LONGEST_FRAME)
    header, other = (parse_frame(0, frame + filler * missing) for filler in (b"\x50", b"\x51"))
    bits = int.from_bytes(header, "big")
    doubtful = bits ^ int.from_bytes(other, "big")
    if _ETH_TYPE.read(bits) == IPV6 and not _PROTOCOL.read(bits):  # cut among the extension headers
        doubtful |= _PROTOCOL.bits
    if doubtful & matched or len(frame) < _LEAST_CAPTURED:
        cause = f"only {len(record.data)} bytes were captured, which cuts its headers short"
        raise InputError(f"{cause}; capture with a larger snap length")
    return header
