"""The names that ovs-ofctl gives to fields, ports and protocols, and the notation of each field's value."""

from __future__ import annotations

from rulecache.errors import InputError, did_you_mean
from rulecache.formats.text import values
from rulecache.formats.text.report import quote
from rulecache.table.actions import MAX_PORT, NAMED_PORTS
from rulecache.table.fields import ARP, FIELDS, ICMP, ICMPV6, IPV4, IPV6, SCTP, TCP, UDP, Field

# Each stands for an Ethernet type and, if not None, an IP protocol.
SHORTHANDS: dict[str, tuple[int, int | None]] = {
    "ip": (IPV4, None),
    "ipv6": (IPV6, None),
    "arp": (ARP, None),
    "icmp": (IPV4, ICMP),
    "icmp6": (IPV6, ICMPV6),
    "tcp": (IPV4, TCP),
    "tcp6": (IPV6, TCP),
    "udp": (IPV4, UDP),
    "udp6": (IPV6, UDP),
    "sctp": (IPV4, SCTP),
    "sctp6": (IPV6, SCTP),
    "ipv4": (IPV4, None),
    "ip4": (IPV4, None),
    "ip6": (IPV6, None),
    "rarp": (0x8035, None),
    "mpls": (0x8847, None),
    "mplsm": (0x8848, None),
}

# The fields that a name may mean in a match; the protocol decides. In set_field it means the first.
NAMES: dict[str, tuple[str, ...]] = {
    **{name: (name,) for name in FIELDS},
    "in_port_oxm": ("in_port",),
    "dl_src": ("eth_src",),
    "dl_dst": ("eth_dst",),
    "dl_type": ("eth_type",),
    "nw_src": ("ipv4_src", "arp_spa"),
    "nw_dst": ("ipv4_dst", "arp_tpa"),
    "ip_src": ("ipv4_src",),
    "ip_dst": ("ipv4_dst",),
    "nw_proto": ("ip_proto", "arp_op"),
    "nw_tos": ("ip_dscp",),
    "nw_ecn": ("ip_ecn",),
    "tp_src": ("tcp_src", "udp_src", "sctp_src", "icmpv4_type", "icmpv6_type"),
    "tp_dst": ("tcp_dst", "udp_dst", "sctp_dst", "icmpv4_code", "icmpv6_code"),
    "icmp_type": ("icmpv4_type", "icmpv6_type"),
    "icmp_code": ("icmpv4_code", "icmpv6_code"),
}

IP_FIELDS = frozenset(("ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst", "arp_spa", "arp_tpa"))
MAC_FIELDS = frozenset(("eth_src", "eth_dst", "arp_sha", "arp_tha"))
PORT_FIELDS = frozenset(name for name, field in FIELDS.items() if field.protocol in (TCP, UDP, SCTP))

# Open vSwitch also takes the reserved ports by their 16-bit numbers of OpenFlow 1.0.
_OLD_RESERVED = range(0xFF00, 0x10000)
# Open vSwitch keeps only the low byte of an ARP operation, so a larger one would match another.
_MAX_ARP_OP = 0xFF


def prerequisite(names: tuple[str, ...]) -> str:
    """In words, what a match needs before it can have one of these fields."""
    needs = [
        shorthand
        for name in names
        for shorthand, (eth_type, protocol) in SHORTHANDS.items()
        if eth_type in FIELDS[name].eth_types and protocol == FIELDS[name].protocol
        if shorthand not in ("ipv4", "ip4", "ip6")
    ]
    *others, last = needs
    return f"{', '.join(others)} or {last}" if others else last


def parse_port(text: str) -> int:
    if text in NAMED_PORTS:
        return NAMED_PORTS[text]
    if text in ("table", "none", "any"):
        raise InputError(f"port {text!r} is not supported")
    if "[" in text or "=" in text:
        raise InputError(
            f"output to {quote(text.upper())} is not supported: a port must be a number or a name"
        )
    if not text[:1].isdigit():
        hint = did_you_mean(text, list(NAMED_PORTS))
        raise InputError(f"unknown port {quote(text)}{hint}; give its OpenFlow number")
    port = values.parse_number(text, "port", 0xFFFFFFFF)
    if port in _OLD_RESERVED:
        port |= 0xFFFF0000
    if not (0 < port <= MAX_PORT or port in NAMED_PORTS.values()):
        raise InputError(f"port {text} is reserved")
    return port


def parse_value(name: str, field: Field, text: str) -> tuple[int, int]:
    """VALUE or VALUE/MASK of a field that the user called `name`. Bits outside the mask are kept."""
    if field.name in IP_FIELDS:
        return values.parse_masked_address(text, field.width)
    if field.name == "in_port":
        return parse_port(text), field.ones
    value, slash, mask = text.partition("/")
    if field.name in MAC_FIELDS:
        return values.parse_mac(value), values.parse_mac(mask) if slash else field.ones
    if slash and not field.maskable:
        raise InputError(f"{name} takes no mask")
    if name == "nw_tos":
        tos = values.parse_number(value, name, 0xFF)
        if tos & 3:
            raise InputError(f"nw_tos {value} has ECN bits set; give a multiple of 4, and nw_ecn")
        return tos >> 2, field.ones
    number = values.parse_number(value, name, _MAX_ARP_OP if field.name == "arp_op" else field.ones)
    if not slash:
        return number, field.ones
    return number, values.parse_number(mask, f"the mask of {name}", 0xFFFF) & field.ones
