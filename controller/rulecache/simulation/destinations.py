"""The reference workload: a pool of headers for a table, and a Zipf sequence of places in that pool.

    pool = header_pool(table, seed=1)
    for places in steady(len(pool), packets=1_000_000, seed=1):
        headers = [pool[place] for place in places]

The two are apart so that a replay looks each header up once. Sequences come in pieces, so a long one
takes no more memory than a short one. The same seed gives the same workload.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator

import numpy

from rulecache.table import prefix
from rulecache.table.base import Table
from rulecache.table.fields import FIELDS, HEADER_BYTES, IPV4, IPV6, PORT_PROTOCOLS, TCP, UDP, ip_header
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable

POOL_SIZE = 200_000

# From a pool's size, a number of packets and a seed to places in the pool, in pieces.
Pattern = Callable[[int, int, int], Iterable[list[int]]]

_PIECE = 65_536
_ETH_TYPE, _PROTOCOL = FIELDS["eth_type"], FIELDS["ip_proto"]
_PORT_BITS = FIELDS["tcp_src"].bits | FIELDS["tcp_dst"].bits
_ADDRESS_BITS = {
    IPV4: FIELDS["ipv4_src"].bits | FIELDS["ipv4_dst"].bits,
    IPV6: FIELDS["ipv6_src"].bits | FIELDS["ipv6_dst"].bits,
}


def header_pool(table: Table, size: int = POOL_SIZE, seed: int = 0) -> list[bytes]:
    """Headers in random order, each uniform inside a rule. A stronger rule may of course win it.

    A route is drawn with weight √(its address count), and any other rule with weight 1.
    """
    rng = random.Random(seed)
    if not len(table):
        return [header_inside(Match(), rng) for _ in range(size)]
    if isinstance(table, RouteTable):
        return [_header_to(route, rng) for route in _draw_routes(table, size, seed)]
    entries_of: dict[int, list[int]] = {}
    for entry in table.entries():
        entries_of.setdefault(table.line(entry), []).append(entry)
    rules = rng.choices(list(entries_of.values()), k=size)
    return [header_inside(table.match(rng.choice(entries)), rng) for entries in rules]


def header_inside(match: Match, rng: random.Random) -> bytes:
    """A header with random addresses and ports wherever `match` leaves them open, and zeros elsewhere.

    It is IPv4, and TCP or UDP, unless the match says otherwise.
    """
    value, mask = match
    if not mask & _ETH_TYPE.bits:
        value |= IPV4 << _ETH_TYPE.shift
    free = _ADDRESS_BITS.get(_ETH_TYPE.read(value), 0)
    if free:
        if not mask & _PROTOCOL.bits:
            value |= (TCP if rng.getrandbits(1) else UDP) << _PROTOCOL.shift
        if _PROTOCOL.read(value) in PORT_PROTOCOLS:
            free |= _PORT_BITS
    return (value | rng.getrandbits(free.bit_length() or 1) & free & ~mask).to_bytes(HEADER_BYTES, "big")


def steady(size: int, packets: int, seed: int = 0) -> Iterator[list[int]]:
    return zipf(size, packets, seed, exponent=1.0)


def drifting(size: int, packets: int, seed: int = 0) -> Iterator[list[int]]:
    return zipf(size, packets, seed, exponent=1.2, epochs=10, drift=0.1)


def zipf(
    size: int, packets: int, seed: int = 0, *, exponent: float, epochs: int = 1, drift: float = 0.0
) -> Iterator[list[int]]:
    """`packets` places in a pool of `size`, in pieces. At first, place 0 is the most popular.

    After each of `epochs` equal parts of the sequence, a share `drift` of the places swap ranks.
    """
    rng = numpy.random.default_rng([abs(seed), 1])
    cumulative = numpy.cumsum(numpy.arange(1, size + 1, dtype=float) ** -exponent)
    cumulative /= cumulative[-1]
    place_of_rank = numpy.arange(size)
    for epoch in range(epochs):
        length = packets * (epoch + 1) // epochs - packets * epoch // epochs
        for start in range(0, length, _PIECE):
            ranks = numpy.searchsorted(cumulative, rng.random(min(_PIECE, length - start)))
            yield place_of_rank[ranks].tolist()
        moved = rng.choice(size, round(size * drift), replace=False)
        place_of_rank[moved] = place_of_rank[rng.permutation(moved)]


def _draw_routes(table: RouteTable, size: int, seed: int) -> list[int]:
    routes = list(table.entries())
    lengths = numpy.fromiter((route & 0xFF for route in routes), float, len(routes))
    ipv6 = numpy.fromiter((route >= prefix.IPV6_BIT for route in routes), bool, len(routes))
    weights = 2 ** (-lengths / 2)
    # Address counts do not compare across families, so each gets traffic by its number of routes.
    for family in (ipv6, ~ipv6):
        if family.any():
            weights[family] *= family.mean() / weights[family].sum()
    drawn = numpy.random.default_rng([abs(seed), 0]).choice(len(routes), size, p=weights)
    return [routes[index] for index in drawn.tolist()]


def _header_to(route: int, rng: random.Random) -> bytes:
    address, length, width = prefix.unpack(route)
    destination = (address | rng.getrandbits(width) >> length).to_bytes(width // 8, "big")
    return ip_header(bytes(width // 8), destination, UDP)
