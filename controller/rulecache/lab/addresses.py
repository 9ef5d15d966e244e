"""The only addresses that a frame on a lab link may carry: those reserved for benchmarks and examples."""

from __future__ import annotations

from netaddr import IPNetwork

from rulecache.table.fields import FIELDS
from rulecache.table.match import Match

LAB_IPV4 = IPNetwork("198.18.0.0/15")
LAB_IPV6 = IPNetwork("2001:db8::/32")

# For each address field, the value and mask of the lab's network.
LAB_RANGE = {
    name: (network.first, int(network.netmask))
    for network, names in (
        (LAB_IPV4, ("ipv4_src", "ipv4_dst", "arp_spa", "arp_tpa")),
        (LAB_IPV6, ("ipv6_src", "ipv6_dst")),
    )
    for name in names
}


def is_foreign(name: str, value: int, mask: int = -1) -> bool:
    """Whether this is an address field that reaches outside the lab's networks."""
    network, netmask = LAB_RANGE.get(name, (0, 0))
    return mask & netmask != netmask or value & netmask != network


def confine(header: int) -> int:
    """The header with the leading bits of each address replaced by the lab's."""
    packet = Match(header, 0)
    for name, (network, netmask) in LAB_RANGE.items():
        field = FIELDS[name]
        if packet.allows(field):
            header = header & ~(netmask << field.shift) | network << field.shift
    return header
