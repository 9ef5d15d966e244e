"""An IP prefix packed into one integer, which is also its entry in a route table.

From the top: a bit that marks IPv6, the address, and eight bits of length. In numeric order a prefix
is followed at once by all the prefixes inside it, so a sorted list of them is the dependency tree.
"""

from __future__ import annotations

import socket
from collections.abc import Iterator

from rulecache.table.fields import FIELDS, IPV4, IPV6
from rulecache.table.match import Match

IPV6_BIT = 1 << 136

_ETH_TYPE = FIELDS["eth_type"]
_DST_END = FIELDS["ipv6_dst"].shift + 128
_MASKS = [_ETH_TYPE.bits | (1 << length) - 1 << _DST_END - length for length in range(129)]


def pack(address: int, length: int, ipv6: bool) -> int:
    """`address` must have no bit set past `length`."""
    return address << 8 | length | (IPV6_BIT if ipv6 else 0)


def unpack(prefix: int) -> tuple[int, int, int]:
    """The address, the length, and the family's width in bits."""
    if prefix < IPV6_BIT:
        return prefix >> 8, prefix & 0xFF, 32
    return (prefix ^ IPV6_BIT) >> 8, prefix & 0xFF, 128


def end(prefix: int) -> int:
    """A bound above every prefix inside this one, and not above any later prefix."""
    width = 32 if prefix < IPV6_BIT else 128
    return (prefix >> 8) + (1 << width - (prefix & 0xFF)) << 8


def shorten(prefix: int, length: int) -> int:
    """The prefix of this length around another."""
    spare = (32 if prefix < IPV6_BIT else 128) - length + 8
    return prefix >> spare << spare | length


def to_match(prefix: int) -> Match:
    address, length, width = unpack(prefix)
    return Match(
        (IPV4 if width == 32 else IPV6) << _ETH_TYPE.shift | address << _DST_END - width,
        _MASKS[length],
    )


def from_match(match: Match) -> int | None:
    """The prefix whose match this is, if there is one."""
    width = 128 if _ETH_TYPE.read(match.value) == IPV6 else 32
    address, mask = (bits >> _DST_END - width & (1 << width) - 1 for bits in match)
    packed = pack(address, bin(mask).count("1"), width == 128)
    return packed if to_match(packed) == match else None


def around(match: Match) -> Iterator[int]:
    """For each IP version that the match allows, the narrowest prefix that holds all its destinations."""
    for width in (32, 128):
        if to_match(pack(0, 0, width == 128)).overlaps(match):
            address, mask = (bits >> _DST_END - width & (1 << width) - 1 for bits in match)
            yield shorten(pack(address, 0, width == 128), width - (mask ^ (1 << width) - 1).bit_length())


def to_text(prefix: int) -> str:
    address, length, width = unpack(prefix)
    family = socket.AF_INET if width == 32 else socket.AF_INET6
    return f"{socket.inet_ntop(family, address.to_bytes(width // 8, 'big'))}/{length}"
