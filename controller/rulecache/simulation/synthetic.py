"""A made-up IPv4 route table that nests as the Internet's does.

Registries hand out blocks, and their holders announce the block, pieces of it, and pieces of those.
So most routes are /24s with nothing inside them, about half lie inside another route, and a few
short ones cover hundreds. Those few are what makes caching with dependencies hard.
"""

from __future__ import annotations

import random

from rulecache.errors import InputError
from rulecache.table import prefix
from rulecache.table.actions import Outcome
from rulecache.table.rules import Routes

MOST_ROUTES = 2_000_000

# Routes of each length in the table that RIPE RIS held from AS3333 on 11 May 2026.
_LENGTHS = range(8, 25)
_ROUTES = (
    16, 14, 39, 95, 297, 584, 1201, 2129, 13635,
    8347, 13387, 25516, 45627, 52463, 113741, 107869, 657365,
)  # fmt: skip
_NESTED = 0.53  # the share of routes that are cut from another
_BESIDE_THE_LAST = 0.6  # holders cut many pieces at once, which gives subtree sizes their long tail
_KEEPS_NEXT_HOP = 0.6
_FIRST, _PAST_LAST = 1 << 24, 224 << 24  # unicast space


def synthetic_routes(count: int, seed: int = 0, next_hops: int = 8) -> Routes:
    """Exactly `count` routes, with next hops labelled peer1, peer2 and so on."""
    if not 0 <= count <= MOST_ROUTES:
        raise InputError(f"a generated table has 0 to {MOST_ROUTES:,} routes, not {count:,}")
    rng = random.Random(seed)
    peers = [Outcome(label=f"peer{number + 1}") for number in range(next_hops)]
    lengths = sorted(rng.choices(_LENGTHS, _ROUTES, k=count))
    outcomes: dict[int, Outcome] = {}
    placed: list[int] = []  # short prefixes first, so that every possible parent is already here
    shorter = parent = 0
    for index, length in enumerate(lengths):
        if index and length > lengths[index - 1]:
            shorter, parent = index, 0
        nested = shorter and rng.random() < _NESTED
        while True:
            outcome = rng.choice(peers)
            if nested:
                if not parent or rng.random() > _BESIDE_THE_LAST:
                    parent = placed[int(shorter * rng.random() ** 2)]  # large blocks are cut more often
                address = parent >> 8 | rng.getrandbits(32 - (parent & 0xFF))
                if rng.random() < _KEEPS_NEXT_HOP:
                    outcome = outcomes[parent]
            else:
                address = rng.randrange(_FIRST, _PAST_LAST)
            route = prefix.pack(address >> 32 - length << 32 - length, length, ipv6=False)
            if route not in outcomes:
                break
            nested = nested and rng.random() < 0.9  # every block may be full
        outcomes[route] = outcome
        placed.append(route)
    placed.sort()
    return Routes(outcomes, {route: line for line, route in enumerate(placed, 1)})
