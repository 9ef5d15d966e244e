"""Numbers, addresses and prefixes as text. Errors carry the cause only; the reader knows the place.

IP addresses are read and written once for each route, so they go through `socket`, not through netaddr.
"""

from __future__ import annotations

import re
import socket

from rulecache.errors import InputError
from rulecache.formats.text.report import quote

_NUMBER = re.compile(r"0[xX][0-9a-fA-F]{1,32}|0{1,8}[0-7]?|[1-9][0-9]{0,38}")
_MAC = re.compile(r"[0-9a-fA-F]{1,2}([:-][0-9a-fA-F]{1,2}){5}")
_PADDED_OCTET = re.compile(r"(^|[.:])0[0-9]+\.|\.0[0-9]+$")
_FAMILIES = {32: (socket.AF_INET, "IPv4"), 128: (socket.AF_INET6, "IPv6")}


def parse_number(text: str, what: str, most: int) -> int:
    """A decimal or 0x number from 0 to `most`."""
    if not _NUMBER.fullmatch(text):
        if re.fullmatch("0[0-9]+", text):
            raise InputError(f"{what} {quote(text)} could be octal or decimal; drop the leading zero")
        raise InputError(f"{what} must be a number, not {quote(text)}")
    number = int(text, 16 if "x" in text.lower() else 10)
    if number > most:
        raise InputError(f"{what} {text} is out of range (at most {most})")
    return number


def parse_mac(text: str) -> int:
    if not _MAC.fullmatch(text):
        raise InputError(f"{quote(text)} is not an Ethernet address")
    from netaddr import EUI  # slow to import, and most tables have no Ethernet address

    return int(EUI(text.replace("-", ":")))


def family_width(text: str) -> int:
    """The bits in an address of the family that `text` is written in."""
    return 128 if ":" in text else 32


def parse_address(text: str, width: int) -> int:
    family, name = _FAMILIES[width]
    if _PADDED_OCTET.search(text):
        raise InputError(f"an octet of {quote(text)} has a leading zero, so it could be octal or decimal")
    try:
        return int.from_bytes(socket.inet_pton(family, text), "big")
    except (OSError, ValueError):
        raise InputError(f"{quote(text)} is not an {name} address") from None


def address_text(address: int, width: int) -> str:
    return socket.inet_ntop(_FAMILIES[width][0], address.to_bytes(width // 8, "big"))


def standard_address(text: str) -> str:
    """An address of either family in its standard spelling."""
    width = family_width(text)
    return address_text(parse_address(text, width), width)


def prefix_mask(length: int, width: int) -> int:
    return (1 << width) - (1 << width - length)


def prefix_length(mask: int, width: int) -> int | None:
    """How many leading ones the mask has; None if it has others too."""
    length = bin(mask).count("1")
    return length if mask == prefix_mask(length, width) else None


def parse_masked_address(text: str, width: int) -> tuple[int, int]:
    """ADDRESS, ADDRESS/LENGTH or ADDRESS/MASK. The address keeps any bits outside the mask."""
    address, slash, mask = text.partition("/")
    value = parse_address(address, width)
    if "." in mask or ":" in mask:
        return value, parse_address(mask, width)
    if slash and not (re.fullmatch("[0-9]{1,3}", mask) and int(mask) <= width):
        raise InputError(f"the prefix length of {quote(text)} must be 0 to {width}")
    return value, prefix_mask(int(mask) if slash else width, width)


def masked_address_text(address: int, mask: int, width: int) -> str:
    length = prefix_length(mask, width)
    suffix = "" if length == width else f"/{address_text(mask, width) if length is None else length}"
    return address_text(address, width) + suffix
