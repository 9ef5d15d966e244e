"""Test traffic: a valid frame that has a given header."""

from __future__ import annotations

import struct

from rulecache.table.fields import ARP, ICMP, ICMPV6, IPV4, IPV6, LAYOUT, SCTP, TCP, UDP, VLAN_PRESENT
from rulecache.table.frames import FRAGMENT, NO_ETH_TYPE

_TTL = 64
_LLC = b"\x42\x42\x03"
# A switch looks past these IPv6 extension headers, so no frame has them as its protocol.
EXTENSION_HEADERS = (0, 43, 51, 60)


def build_frame(header: bytes, payload: bytes = b"") -> bytes:
    """The frame with this header, right lengths and right checksums. It ends with `payload`, unpadded."""
    _, addresses, tci, eth_type, tos, protocol, src, dst, ports, icmp, arp = LAYOUT.unpack(header)
    if eth_type == IPV4:
        src, dst = src[:4], dst[:4]
        segment = _segment(protocol, ICMP, src + dst, ports, icmp, payload)
        ip = struct.pack("!BBHIBBH", 0x45, tos, 20 + len(segment), 0, _TTL, protocol, 0) + src + dst
        body = _with_checksum(ip, 10) + segment
    elif eth_type == IPV6:
        segment = _segment(protocol, ICMPV6, src + dst, ports, icmp, payload)
        if protocol == FRAGMENT:  # only a later fragment shows this protocol
            segment = struct.pack("!BxHI", UDP, 8, 0) + segment
        elif protocol in EXTENSION_HEADERS:
            raise ValueError(f"no IPv6 frame has protocol {protocol}: it is an extension header")
        body = struct.pack("!IHBB", 6 << 28 | tos << 20, len(segment), protocol, _TTL) + src + dst + segment
    elif eth_type == ARP:
        body = struct.pack("!HHBB", 1, IPV4, 6, 4) + arp[:8] + src[:4] + arp[8:] + dst[:4] + payload
    elif eth_type == NO_ETH_TYPE:
        body = _LLC + payload
        eth_type = len(body)
    else:
        body = payload
    tag = struct.pack("!HH", 0x8100, tci & ~VLAN_PRESENT) if tci else b""
    return b"".join((addresses, tag, eth_type.to_bytes(2, "big"), body))


def _segment(
    protocol: int, icmp_protocol: int, addresses: bytes, ports: bytes, icmp: bytes, payload: bytes
) -> bytes:
    """What IP carries."""
    if protocol == TCP:
        segment, checksum_at = ports + struct.pack("!IIBBHHH", 1, 1, 5 << 4, 0x10, 0xFFFF, 0, 0) + payload, 16
    elif protocol == UDP:
        segment, checksum_at = ports + struct.pack("!HH", 8 + len(payload), 0) + payload, 6
    elif protocol == icmp_protocol:
        segment, checksum_at = icmp + bytes(6) + payload, 2
    elif protocol == SCTP:
        return ports + bytes(4) + _crc32c(ports + bytes(8) + payload).to_bytes(4, "little") + payload
    else:
        return payload
    # The pseudo-headers of IPv4 and IPv6 differ only in zeros and order, which the sum ignores.
    pseudo_header = b"" if protocol == ICMP else addresses + struct.pack("!HH", protocol, len(segment))
    return _with_checksum(segment, checksum_at, pseudo_header)


def _with_checksum(data: bytes, at: int, pseudo_header: bytes = b"") -> bytes:
    """`data` with the Internet checksum at `at`. It is never zero, which UDP reads as "none"."""
    words = pseudo_header + data + bytes(len(data) % 2)
    checksum = 0xFFFF - int.from_bytes(words, "big") % 0xFFFF
    return data[:at] + checksum.to_bytes(2, "big") + data[at + 2 :]


def _crc32c(data: bytes) -> int:
    """SCTP's checksum, which the standard library lacks."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF
