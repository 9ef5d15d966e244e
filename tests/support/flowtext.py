"""Matches as ovs-ofctl reads them, written without rulecache's exporter."""

from ipaddress import IPv4Address, IPv6Address

from rulecache.table.fields import FIELDS

_OVS_NAMES = {
    "ipv4_src": "nw_src",
    "ipv4_dst": "nw_dst",
    "icmpv4_type": "icmp_type",
    "icmpv4_code": "icmp_code",
}


def value_text(name, value):
    width = FIELDS[name].width
    if width == 48:
        return value.to_bytes(6, "big").hex(":")
    if width == 128:
        return str(IPv6Address(value))
    return str(IPv4Address(value) if width == 32 and name != "in_port" else value)


def field_text(name, value, mask=None):
    """For any field but the VLAN's, which ovs-ofctl spells in several ways."""
    masked = "" if mask in (None, FIELDS[name].ones) else f"/{value_text(name, mask)}"
    return f"{_OVS_NAMES.get(name, name)}={value_text(name, value)}{masked}"
