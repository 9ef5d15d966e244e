"""How rulecache knows its entries in a switch.

The top 16 bits of a cookie say that an entry is ours ("rc"). The next says that its packets are hits;
without it, they are misses. The rest number it.
"""

from __future__ import annotations

from rulecache.cache.placed import Placed

COOKIE = 0x7263 << 48
COOKIE_MASK = 0xFFFF << 48
HIT_BIT = 1 << 47
MISS_COOKIE = COOKIE
SPILL_COOKIE = COOKIE | HIT_BIT  # cached entries are numbered from 1
FIXED_COOKIE, FIXED_MASK = COOKIE | HIT_BIT | 1 << 46, 0xFFFF_FF << 40  # a router's fixed entries


def sends_misses(cookie: int) -> bool:
    return COOKIE <= cookie < COOKIE + HIT_BIT


def cookie_of(placed: Placed) -> int:
    return COOKIE | placed.number if placed.is_cover else COOKIE | HIT_BIT | placed.number
