"""Datapath ids as people write them: in decimal, or in hexadecimal after 0x."""

from __future__ import annotations

import re


def dpid(value: object) -> int:
    given = str(value).strip().lower()
    if re.fullmatch("0x[0-9a-f]{1,16}|0|[1-9][0-9]{0,19}", given) and int(given, 0) < 1 << 64:
        return int(given, 0)
    # Switches print 0000000000000010 for sixteen, so a guess could pick the wrong switch.
    digits = given.replace(":", "")
    hint = f"; if it is hexadecimal, write 0x{digits}" if re.fullmatch("[0-9a-f]{1,16}", digits) else ""
    raise ValueError(f"expected a datapath id of 64 bits, such as 26 or 0x1a, not {str(value)[:40]!r}{hint}")


def dpids(value: object) -> tuple[int, ...]:
    """A TOML list, or text with commas or spaces between ids."""
    items = value if isinstance(value, list) else str(value).replace(",", " ").split()
    if not items:
        raise ValueError("expected at least one datapath id; leave the option out to allow any")
    return tuple(map(dpid, items))
