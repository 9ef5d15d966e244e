"""Frames for the router lab, written by hand so that any field can be odd, and read back with dpkt."""

import struct
from ipaddress import ip_address

import dpkt

UDP, FRAGMENT, HOP_BY_HOP = 17, 44, 0
ETH_TYPE = {4: b"\x08\x00", 6: b"\x86\xdd"}
DONT_FRAGMENT, MORE_FRAGMENTS = 0x4000, 0x2000


def mac(text):
    return bytes.fromhex(text.replace(":", ""))


def family_of(address):
    return 6 if ":" in address else 4


def checksum(data):
    return struct.pack("!H", dpkt.in_cksum(data))


def udp(source, destination, port=5000, payload=b"payload"):
    length = 8 + len(payload)
    header = struct.pack("!HHH", port, 9, length)
    pseudo = ip_address(source).packed + ip_address(destination).packed + struct.pack("!HH", UDP, length)
    return header + checksum(pseudo + header + bytes(2) + payload) + payload


def ipv4(
    source, destination, body, *, protocol=UDP, ttl=64, tos=0, flags=DONT_FRAGMENT, options=b"", number=1
):
    length = 20 + len(options)
    start = struct.pack("!BBHHHBB", 0x40 | length // 4, tos, length + len(body), number, flags, ttl, protocol)
    end = ip_address(source).packed + ip_address(destination).packed + options
    return start + checksum(start + end) + end + body


def ipv6(source, destination, body, *, protocol=UDP, ttl=64, tos=0, label=0, headers=()):
    """`headers` are extension headers: each its type, and its bytes from the third on."""
    for kind, content in reversed(headers):
        protocol, body = kind, bytes([protocol, (len(content) - 6) // 8]) + content + body
    start = struct.pack("!IHBB", 6 << 28 | tos << 20 | label, len(body), protocol, ttl)
    return start + ip_address(source).packed + ip_address(destination).packed + body


def datagram(source, destination, port=5000, size=100, **fields):
    """An IP packet with UDP in it, of this size before any options."""
    build, headers = (ipv4, 28) if family_of(source) == 4 else (ipv6, 48)
    return build(source, destination, udp(source, destination, port, bytes(size - headers)), **fields)


def framed(link, packet, *, to=None, sender=None, tags=b"", family=None):
    """As the link's host sends it to the router."""
    addresses = mac(to or link.router_mac) + mac(sender or link.host_mac)
    return addresses + tags + ETH_TYPE[family or packet[0] >> 4] + packet


def icmp_of(frame):
    """The type, the code and the four bytes after the checksum. None for a frame that is not ICMP."""
    if frame[12:14] == ETH_TYPE[4] and frame[23] == 1:
        at = 14 + (frame[14] & 15) * 4
    elif frame[12:14] == ETH_TYPE[6] and frame[20] == 58:
        at = 54
    else:
        return None
    return struct.unpack_from("!BBxxI", frame, at) if len(frame) >= at + 8 else None


def source_port(frame):
    return dpkt.ethernet.Ethernet(frame).data.data.sport


def is_housekeeping(frame):
    """ARP, neighbour discovery and multicast reports, which come when the kernel's timers say."""
    kind = icmp_of(frame)
    is_discovery = frame[12:14] == ETH_TYPE[6] and kind is not None and 133 <= kind[0] <= 136
    return frame[12:14] == b"\x08\x06" or frame[:2] == b"\x33\x33" or is_discovery


def without_chance(frame):
    """With zeros for what the kernel draws at random in an ICMP message: the IPv4 ID, the IPv6 flow label."""
    if icmp_of(frame) is None:
        return frame
    if frame[12:14] == ETH_TYPE[4] and frame[26:28] == b"\xc6\x12" and frame[29] == 1 and frame[22] == 64:
        return frame[:18] + bytes(2) + frame[20:24] + bytes(2) + frame[26:]
    if frame[12:14] == ETH_TYPE[6] and frame[21] in (64, 255) and icmp_of(frame)[0] in (1, 2, 3, 4, 137):
        return frame[:15] + bytes([frame[15] & 0xF0, 0, 0]) + frame[18:]
    return frame
