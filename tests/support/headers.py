"""A plausible header inside a match."""

from collections.abc import Sequence
from random import Random

from rulecache.table.fields import ARP, FIELDS, HEADER_BYTES, ICMP, ICMPV6, IPV4, IPV6, TCP, UDP, VLAN_PRESENT
from rulecache.table.match import Match

_MULTICAST = 1 << 40


def random_header(match: Match, rng: Random) -> bytes:
    """A header that `match` holds and that a frame can have.

    Where the match leaves the choice, it is untagged unicast IPv4, mostly TCP or UDP, with `in_port` 0 and
    uniform addresses and ports. Narrow the match to have it otherwise.
    """
    header = match.value

    def fill(name: str, choices: Sequence[int] = ()) -> int:
        nonlocal header
        field = FIELDS[name]
        wish = rng.choice(choices) if choices else rng.getrandbits(field.width)
        header |= wish << field.shift & ~match.mask
        return field.read(header)

    for name in ("eth_dst", "eth_src"):
        fill(name, [rng.getrandbits(48) & ~_MULTICAST])
    if FIELDS["vlan_vid"].read(header) or FIELDS["vlan_pcp"].read(header):
        fill("vlan_vid", [VLAN_PRESENT | rng.randrange(1, 4095)])
    eth_type = fill("eth_type", [IPV4])
    if eth_type == ARP:
        fill("arp_op", [1, 2])
    elif eth_type in (IPV4, IPV6):
        fill("ip_proto", [TCP] * 6 + [UDP] * 3 + [ICMP if eth_type == IPV4 else ICMPV6])
    chosen = Match(header, 0)
    for name, field in FIELDS.items():
        if field.eth_types and chosen.allows(field):
            if field.maskable:
                fill(name)
            elif name.startswith("icmp") and name.endswith("type"):
                fill(name, [0, 8] if eth_type == IPV4 else [128, 129])
    return header.to_bytes(HEADER_BYTES, "big")
