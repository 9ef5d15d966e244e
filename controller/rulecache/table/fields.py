"""The packet header that rules match on, and its fields.

A header is `HEADER_BYTES` bytes of fixed layout; a field that the packet lacks is zero. Read as one
big-endian integer it is what a `Match` masks. Fields that no packet has together (IPv4, IPv6 and ARP
addresses; TCP, UDP and SCTP ports) share their place, and their prerequisites tell them apart.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

IPV4, IPV6, ARP = 0x0800, 0x86DD, 0x0806
ICMP, TCP, UDP, ICMPV6, SCTP = 1, 6, 17, 58, 132
PORT_PROTOCOLS = (TCP, UDP, SCTP)
VLAN_PRESENT = 0x1000

# in_port, eth_dst + eth_src, VLAN TCI, eth_type, DSCP + ECN, protocol, source, destination,
# both ports, ICMP type + code, ARP operation + both hardware addresses.
# An IPv4 address takes the first four bytes of its sixteen.
LAYOUT = struct.Struct("!I12sHHBB16s16s4s2s14s")
HEADER_BYTES = LAYOUT.size
HEADER_BITS = 8 * HEADER_BYTES
ALL_BITS = (1 << HEADER_BITS) - 1


class Field(NamedTuple):
    name: str  # as OpenFlow 1.3 spells it
    oxm: int  # its number there
    shift: int
    width: int
    maskable: bool
    eth_types: tuple[int, ...]  # prerequisite: one of these, if any are given
    protocol: int | None  # prerequisite

    @property
    def ones(self) -> int:
        return (1 << self.width) - 1

    @property
    def bits(self) -> int:
        """The field's place in a header."""
        return self.ones << self.shift

    def read(self, header: int) -> int:
        return header >> self.shift & self.ones


def _field(
    name: str,
    oxm: int,
    first_bit: int,
    width: int,
    maskable: bool = False,
    eth_types: tuple[int, ...] = (),
    protocol: int | None = None,
) -> tuple[str, Field]:
    return name, Field(name, oxm, HEADER_BITS - first_bit - width, width, maskable, eth_types, protocol)


_IP = (IPV4, IPV6)
_SRC, _DST, _PORTS, _ICMP, _ARP = 176, 304, 432, 464, 480

# Every field stands after its prerequisites, as OpenFlow wants them in a match.
FIELDS: dict[str, Field] = dict(
    [
        _field("in_port", 0, 0, 32),
        _field("eth_dst", 3, 32, 48, True),
        _field("eth_src", 4, 80, 48, True),
        _field("eth_type", 5, 144, 16),
        _field("vlan_vid", 6, 131, 13, True),  # with VLAN_PRESENT; 0 is an untagged frame
        _field("vlan_pcp", 7, 128, 3),  # needs VLAN_PRESENT
        _field("ip_dscp", 8, 160, 6, False, _IP),
        _field("ip_ecn", 9, 166, 2, False, _IP),
        _field("ip_proto", 10, 168, 8, False, _IP),
        _field("ipv4_src", 11, _SRC, 32, True, (IPV4,)),
        _field("ipv4_dst", 12, _DST, 32, True, (IPV4,)),
        _field("ipv6_src", 26, _SRC, 128, True, (IPV6,)),
        _field("ipv6_dst", 27, _DST, 128, True, (IPV6,)),
        _field("tcp_src", 13, _PORTS, 16, True, _IP, TCP),
        _field("tcp_dst", 14, _PORTS + 16, 16, True, _IP, TCP),
        _field("udp_src", 15, _PORTS, 16, True, _IP, UDP),
        _field("udp_dst", 16, _PORTS + 16, 16, True, _IP, UDP),
        _field("sctp_src", 17, _PORTS, 16, True, _IP, SCTP),
        _field("sctp_dst", 18, _PORTS + 16, 16, True, _IP, SCTP),
        _field("icmpv4_type", 19, _ICMP, 8, False, (IPV4,), ICMP),
        _field("icmpv4_code", 20, _ICMP + 8, 8, False, (IPV4,), ICMP),
        _field("icmpv6_type", 29, _ICMP, 8, False, (IPV6,), ICMPV6),
        _field("icmpv6_code", 30, _ICMP + 8, 8, False, (IPV6,), ICMPV6),
        _field("arp_op", 21, _ARP, 16, False, (ARP,)),
        _field("arp_spa", 22, _SRC, 32, True, (ARP,)),
        _field("arp_tpa", 23, _DST, 32, True, (ARP,)),
        _field("arp_sha", 24, _ARP + 16, 48, True, (ARP,)),
        _field("arp_tha", 25, _ARP + 64, 48, True, (ARP,)),
    ]
)
PORT_BITS = FIELDS["tcp_src"].bits, FIELDS["tcp_dst"].bits


def make_header(**values: int) -> bytes:
    """The header with these fields, and zero in the others."""
    return sum(value << FIELDS[name].shift for name, value in values.items()).to_bytes(HEADER_BYTES, "big")


def ip_header(
    src: bytes, dst: bytes, protocol: int = 0, sport: int = 0, dport: int = 0, in_port: int = 0
) -> bytes:
    """The header of a five-tuple. As in ClassBench, ICMP's type and code stand in place of the ports."""
    ipv6 = len(dst) == 16
    ports = struct.pack("!HH", sport, dport) if protocol in PORT_PROTOCOLS else b""
    icmp = bytes((sport & 0xFF, dport & 0xFF)) if protocol == (ICMPV6 if ipv6 else ICMP) else b""
    return LAYOUT.pack(in_port, b"", 0, IPV6 if ipv6 else IPV4, 0, protocol, src, dst, ports, icmp, b"")
