"""From an Ethernet frame to the header that rules match on, as Open vSwitch reads it.

A packet library would give a different answer where it matters: a switch keeps the layers that were
whole, leaves the rest zero, and never fails. It is also a hundred times too slow for the miss path.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

from rulecache.table.fields import ARP, ICMP, ICMPV6, IPV4, IPV6, LAYOUT, SCTP, TCP, UDP, VLAN_PRESENT

_pack = LAYOUT.pack
_plain = struct.Struct("!12x3sBH2xHxB2x4s4s4s8xB").unpack_from
VLAN_TYPES = (0x8100, 0x88A8)
_FIRST_ETH_TYPE = 0x0600  # below it, the field is an 802.3 length
NO_ETH_TYPE = 0x05FF  # how a switch reports an 802.3 frame
_SNAP = b"\xaa\xaa\x03\x00\x00\x00"
_ETHERNET_IPV4_ARP = b"\x00\x01\x08\x00\x06\x04"
_FIRST_FRAGMENT = 0x2000  # of IPv4: more follow, and the offset is zero
FRAGMENT, _AUTHENTICATION = 44, 51
_EXTENSIONS = (0, 43, FRAGMENT, _AUTHENTICATION, 60)

# DSCP and ECN, protocol, source, destination, ports, ICMP, ARP
_Network = tuple[int, int, bytes, bytes, bytes, bytes, bytes]
_NOTHING: _Network = (0, 0, b"", b"", b"", b"", b"")


class Reading(NamedTuple):
    """The settings of a switch that change what it finds in a frame."""

    tags: int = 1  # the VLAN tags that it looks past. Rules match the outermost alone
    fragment_ports: bool = False  # whether a first fragment has its ports, or ICMP's type and code


USUAL = Reading()


class DependsOnSettings(Exception):
    """The frame has two VLAN tags or is a first fragment, and no reading was given."""


def possible_readings(frame: bytes) -> tuple[Reading, ...]:
    limits = (1, 2) if count_tags(frame) > 1 else (1,)
    return tuple(Reading(tags, ports) for tags in limits for ports in (False, True))


def count_tags(frame: bytes) -> int:
    """The whole ones, up to two."""
    for tags, at in enumerate((12, 16)):
        if len(frame) < at + 6 or frame[at] << 8 | frame[at + 1] not in VLAN_TYPES:
            return tags
    return 2


def parse_frame(in_port: int, frame: bytes, reading: Reading | None = USUAL) -> bytes:
    size = len(frame)
    if size >= 47:
        # Most frames are plain TCP or UDP over IPv4. One unpack reads those in half the time.
        kind, tos, length, fragment, protocol, src, dst, ports, offset = _plain(frame)
        whole = protocol == UDP or (protocol == TCP and 5 <= offset >> 4 <= length // 4 - 5)
        if whole and kind == b"\x08\x00\x45" and not fragment & 0x3FFF and 28 <= length <= size - 14:
            return _pack(in_port, frame, 0, IPV4, tos, protocol, src, dst, ports, b"", b"")
    if size < 14:
        return _pack(in_port, b"", 0, 0, *_NOTHING)
    eth_type = frame[12] << 8 | frame[13]
    tci, start = 0, 14
    if eth_type in VLAN_TYPES and size >= 18:
        tci = frame[14] << 8 | frame[15] | VLAN_PRESENT
        eth_type, start = frame[16] << 8 | frame[17], 18
        if eth_type in VLAN_TYPES and size >= 22 and _known(reading).tags > 1:
            eth_type, start = frame[20] << 8 | frame[21], 22
    if eth_type < _FIRST_ETH_TYPE:
        eth_type = NO_ETH_TYPE
        if size >= start + 8 and frame.startswith(_SNAP, start):
            inner = frame[start + 6] << 8 | frame[start + 7]
            eth_type, start = (inner if inner >= _FIRST_ETH_TYPE else NO_ETH_TYPE), start + 8
    if eth_type == IPV4:
        network = _ipv4(frame, start, reading)
    elif eth_type == IPV6:
        network = _ipv6(frame, start, reading)
    elif eth_type == ARP:
        network = _arp(frame, start)
    else:
        network = _NOTHING
    return _pack(in_port, frame, tci, eth_type, *network)


def is_later_ipv4_fragment(frame: bytes) -> bool:
    at = 12 + 4 * count_tags(frame)
    if frame[at] << 8 < _FIRST_ETH_TYPE:  # a length, and then SNAP
        at += 8
    if len(frame) < at + 22:
        return False
    return frame[at] << 8 | frame[at + 1] == IPV4 and bool(frame[at + 8] & 0x1F or frame[at + 9])


def _known(reading: Reading | None) -> Reading:
    if reading is None:
        raise DependsOnSettings
    return reading


def _ipv4(frame: bytes, start: int, reading: Reading | None) -> _Network:
    if len(frame) < start + 20:
        return _NOTHING
    payload = start + 4 * (frame[start] & 0x0F)
    end = start + (frame[start + 2] << 8 | frame[start + 3])
    if not start + 20 <= payload <= end <= len(frame):
        return _NOTHING
    protocol = frame[start + 9]
    ports = icmp = b""
    fragment = (frame[start + 6] & 0x3F) << 8 | frame[start + 7]
    if not fragment or (fragment == _FIRST_FRAGMENT and _known(reading).fragment_ports):
        ports, icmp = _transport(frame, payload, end, protocol, ICMP)
    src, dst = frame[start + 12 : start + 16], frame[start + 16 : start + 20]
    return frame[start + 1], protocol, src, dst, ports, icmp, b""


def _ipv6(frame: bytes, start: int, reading: Reading | None) -> _Network:
    at = start + 40
    if len(frame) < at:
        return _NOTHING
    end = at + (frame[start + 4] << 8 | frame[start + 5])
    if end > len(frame):
        return _NOTHING
    src, dst = frame[start + 8 : start + 24], frame[start + 24 : at]
    traffic_class = (frame[start] << 4 | frame[start + 1] >> 4) & 0xFF
    protocol = frame[start + 6]
    fragment = False
    while protocol in _EXTENSIONS:
        if at + 8 > end:
            return 0, 0, src, dst, b"", b"", b""
        if protocol == FRAGMENT:
            offset_and_flags = frame[at + 2] << 8 | frame[at + 3]
            fragment = fragment or offset_and_flags != 0
            if offset_and_flags >> 3:
                return traffic_class, protocol, src, dst, b"", b"", b""
            length = 8
        else:
            length = 4 * (frame[at + 1] + 2) if protocol == _AUTHENTICATION else 8 * (frame[at + 1] + 1)
        protocol, at = frame[at], at + length
        if at > end:
            return 0, 0, src, dst, b"", b"", b""
    ports = icmp = b""
    if not fragment or _known(reading).fragment_ports:
        ports, icmp = _transport(frame, at, end, protocol, ICMPV6)
    return traffic_class, protocol, src, dst, ports, icmp, b""


def _transport(frame: bytes, at: int, end: int, protocol: int, icmp: int) -> tuple[bytes, bytes]:
    """The ports, and ICMP's type and code."""
    size = end - at
    if protocol == TCP:
        whole = size >= 20 and 20 <= 4 * (frame[at + 12] >> 4) <= size
    elif protocol == icmp:
        return b"", (frame[at : at + 2] if size >= 8 else b"")
    else:
        whole = (protocol == UDP and size >= 8) or (protocol == SCTP and size >= 12)
    return (frame[at : at + 4] if whole else b""), b""


def _arp(frame: bytes, start: int) -> _Network:
    arp = frame[start : start + 28]
    if len(arp) < 28 or not arp.startswith(_ETHERNET_IPV4_ARP):
        return _NOTHING
    operation = arp[6:8] if arp[6] == 0 else b"\0\0"  # the switch keeps eight bits of it, or none
    return 0, 0, arp[14:18], arp[24:28], b"", b"", operation + arp[8:14] + arp[18:24]
