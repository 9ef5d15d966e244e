"""The five flow tables of a router, and the instructions of their entries.

GATE    lets on what is to be routed, unless the kernel would treat it specially. Takes what the twins send.
ROUTES  cached. Writes the rewrite into the action set, and the egress port into the metadata.
PATHS   for a route with several paths: the same, by a hash of the flow.
ACL     cached. Drops, or lets on.
EXIT    lets the action set run; or clears it and sends the packet to the twin.

The packet is not touched before the end, so every stage can still hand it to the kernel as it came.
Open vSwitch's extensions match the TTL, compare a packet's length and hash a flow. Without them, a TTL
that runs out comes back as a packet-in, and routes that need either of the others are left to the kernel.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from hashlib import blake2b
from math import gcd
from typing import NamedTuple

from rulecache.formats.routes.common import parse_prefix
from rulecache.formats.text.report import Report
from rulecache.openflow import wire
from rulecache.table import prefix
from rulecache.table.actions import DROP, NAMED_PORTS, Action, Actions
from rulecache.table.fields import IPV4, IPV6
from rulecache.table.match import Match, range_masks
from rulecache.table.routing import PERMIT, TO_KERNEL, Path, RouterLink, RouterView, along, paths_of

GATE, ROUTES, PATHS, ACL, EXIT = TABLES = range(5)  # counted from `table_id`

_GOTO, _WRITE_METADATA, _WRITE_ACTIONS, _APPLY_ACTIONS, _CLEAR_ACTIONS = 1, 2, 3, 4, 5
_NICIRA, _MULTIPATH, _CHECK_LENGTH = 0x2320, 10, 49
_FIVE_TUPLE, _MODULO = 3, 0
_METADATA, _TTL, _TOO_BIG, _SLOT, _MASKED = 0x80000408, 0x00013A01, 0x00010004, 0x00010204, 0x104
_ETHERNET_HEADER, _MOST_SLOTS, _GROUP_BIT = 14, 1 << 16, 1 << 40
# Sources that the kernel refuses, or may: unspecified, loopback, link-local, multicast and reserved ones.
_ODD_SOURCES = ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3", "::/8", "fe00::/7")


class Fixed(NamedTuple):
    """An entry that stays whatever the traffic."""

    table: int
    priority: int
    match: bytes
    instructions: bytes
    is_leased: bool = False  # it lets traffic into the cache, and expires unless the controller renews it


class Pipeline:
    def __init__(self, first_table: int, has_acl: bool, has_extensions: bool) -> None:
        self.first_table = first_table
        self.has_extensions = has_extensions
        self._has_acl = has_acl
        self.to_kernel = _metadata(0) + self._goto(EXIT)
        self.route = lru_cache(maxsize=4096)(self._route)

    def _route(self, actions: Actions) -> bytes:
        paths = paths_of(actions)
        if actions == DROP:
            return b""
        if len(paths) == 1 and (self.has_extensions or not paths[0].mtu):
            return self._along(paths[0])
        if len(paths) > 1 and self.has_extensions:
            slots = len(_slots(paths))
            hashing = struct.pack("!HHHHHIHHI", _FIVE_TUPLE, 0, 0, _MODULO, slots - 1, 0, 0, 15, _SLOT)
            return _nicira(_MULTIPATH, hashing) + _metadata(_number(actions)) + self._goto(PATHS)
        return self.to_kernel

    def verdict(self, actions: Actions) -> bytes:
        """Of an entry of the access list."""
        return self._goto(EXIT) if actions else _instruction(_CLEAR_ACTIONS, b"")

    def read_route(self, found: bytes, view: RouterView) -> Actions | None:
        """The inverse of `route`. None for instructions that it never gives."""
        parts = wire.split_instructions(found)
        rewrite = wire.read_actions(_instruction(_APPLY_ACTIONS, parts.get(_WRITE_ACTIONS, b"")[8:])) or ()
        values = {field or kind: value for kind, value, field in rewrite}
        length = int.from_bytes(parts.get(_APPLY_ACTIONS, b"")[18:20], "big")
        port, source, destination = (values.get(name, 0) for name in ("output", "eth_src", "eth_dst"))
        single = along([Path(port, source, destination, max(0, length - _ETHERNET_HEADER))])
        guesses = (DROP, TO_KERNEL, single, *view.multipaths)
        return next((each for each in guesses if wire.are_alike(self.route(each), found)), None)

    def read_verdict(self, found: bytes) -> Actions | None:
        return next((each for each in (DROP, PERMIT) if self.verdict(each) == found), None)

    def fixed(self, view: RouterView, down: frozenset[int] = frozenset()) -> list[Fixed]:
        """Those that are always needed. Nothing is forwarded out of the ports that are `down`."""
        twins = [link.twin for link in view.links]
        entries = [
            Fixed(GATE, 0, wire.MATCH_ALL, self.to_kernel),
            Fixed(PATHS, 0, wire.MATCH_ALL, self.to_kernel),
            *(Fixed(GATE, 2, match, self.to_kernel) for match in self._guards(view)),
        ]
        if self.has_extensions and self._has_acl:  # or an entry's packets would be counted twice
            entries.append(Fixed(ACL, 0xFFFF, _match(Match(), _masked(_TOO_BIG, 1, 1)), self.to_kernel))
        for link in view.links:
            entries += self._ways_to_kernel(link, is_shared=twins.count(link.twin) > 1)
            if link.is_usable and link.port not in down:
                entries += self._ways_through(link, view.families)
        return entries

    def most_fixed(self, view: RouterView) -> int:
        """With every link in service."""
        links = tuple(link._replace(is_usable=True) for link in view.links)
        return len(self.fixed(view._replace(links=links, families=frozenset((IPV4, IPV6)))))

    def paths(self, actions: Actions) -> list[Fixed]:
        """What a route with several paths needs in PATHS. Without them, its packets go to the kernel."""
        slots, entries = _slots(paths_of(actions)), []
        which = struct.pack("!IQ", _METADATA, _number(actions))
        for path in dict.fromkeys(slots):
            first = slots.index(path)
            for value, mask in range_masks(first, first + slots.count(path) - 1):
                entries.append(
                    Fixed(PATHS, 1, _match(Match(), which, _masked(_SLOT, value, mask)), self._along(path))
                )
        return entries

    def _guards(self, view: RouterView) -> Iterator[bytes]:
        sources = [parse_prefix(text, 0, Report("")) for text in _ODD_SOURCES]
        for source in (*sources, *(prefix.pack(address, 32, False) for address in view.own_ipv4)):
            address, length, width = prefix.unpack(source)
            family, field = (IPV4, "ipv4_src") if width == 32 else (IPV6, "ipv6_src")
            mask = (1 << length) - 1 << width - length
            yield _match(Match().with_field("eth_type", family).with_field(field, address, mask))
        for family in (IPV4, IPV6) if self.has_extensions else ():
            for ttl in (0, 1):
                yield _match(Match().with_field("eth_type", family), struct.pack("!IB", _TTL, ttl))

    def _ways_to_kernel(self, link: RouterLink, is_shared: bool) -> Iterator[Fixed]:
        from_twin, from_port = (Match().with_field("in_port", port) for port in (link.twin, link.port))
        sent = from_twin.with_field("eth_src", link.mac) if is_shared else from_twin
        yield Fixed(GATE, 3, _match(sent), wire.instructions((Action("output", link.port),)))
        # On a shared port, a frame for another link's MAC address would come in by that link's interface.
        ours = from_port.with_field("eth_dst", link.mac), from_port.with_field("eth_dst", *[_GROUP_BIT] * 2)
        for match in ours if is_shared else (from_port,):
            yield Fixed(EXIT, 1, _match(match), _to_twin(link))

    def _ways_through(self, link: RouterLink, families: frozenset[int]) -> Iterator[Fixed]:
        from_port = Match().with_field("in_port", link.port)
        for family in sorted(families):
            routed = from_port.with_field("eth_dst", link.mac).with_field("eth_type", family)
            yield Fixed(GATE, 1, _match(routed.with_field("vlan_vid", 0)), self._goto(ROUTES), is_leased=True)
        leaving = struct.pack("!IQ", _METADATA, link.port)
        fitting = leaving + _masked(_TOO_BIG, 0, 1) * self.has_extensions
        yield Fixed(EXIT, 2, _match(Match(), fitting), b"")
        # Back out of the same port. For IPv6 the kernel also sends a redirect, and that cannot be turned off.
        back = _instruction(_WRITE_ACTIONS, wire.encode_actions((Action("output", NAMED_PORTS["in_port"]),)))
        yield Fixed(EXIT, 3, _match(from_port.with_field("eth_type", IPV4), fitting), back)
        yield Fixed(EXIT, 3, _match(from_port.with_field("eth_type", IPV6), leaving), _to_twin(link))

    def _along(self, path: Path) -> bytes:
        check = struct.pack("!HHI6x", path.mtu + _ETHERNET_HEADER, 0, _TOO_BIG)
        rewrite = wire.encode_actions(along([path._replace(mtu=0)]))
        return (
            _nicira(_CHECK_LENGTH, check) * (path.mtu > 0)
            + _instruction(_WRITE_ACTIONS, rewrite)
            + _metadata(path.port)
            + self._goto(ACL if self._has_acl else EXIT)
        )

    def _goto(self, table: int) -> bytes:
        return struct.pack("!HHB3x", _GOTO, 8, self.first_table + table)


def _slots(paths: tuple[Path, ...]) -> list[Path]:
    """The path for each value of a flow's hash."""
    total = sum(path.weight for path in paths)
    unit = max(gcd(*(path.weight for path in paths)), -(-2 * total // _MOST_SLOTS))
    return [path for path in paths for _ in range(max(1, path.weight // unit))]


def _number(actions: Actions) -> int:
    """It follows from the paths, so it means the same after a restart. No port has so high a number."""
    return (
        int.from_bytes(blake2b(str(tuple(map(tuple, actions))).encode(), digest_size=8).digest(), "big")
        | 1 << 63
    )


def _to_twin(link: RouterLink) -> bytes:
    return wire.instructions((Action("output", link.twin),)) + _instruction(_CLEAR_ACTIONS, b"")


def _instruction(kind: int, actions: bytes) -> bytes:
    return struct.pack("!HH4x", kind, 8 + len(actions)) + actions


def _metadata(value: int) -> bytes:
    return struct.pack("!HH4xQQ", _WRITE_METADATA, 24, value, 2**64 - 1)


def _nicira(subtype: int, body: bytes) -> bytes:
    return _instruction(_APPLY_ACTIONS, struct.pack("!HHIH", 0xFFFF, 10 + len(body), _NICIRA, subtype) + body)


def _masked(register: int, value: int, mask: int) -> bytes:
    return struct.pack("!III", register + _MASKED, value, mask)


def _match(match: Match, *more: bytes) -> bytes:
    """`more` are fields that a rule cannot have."""
    plain = wire.encode_match(match)
    fields = plain[4 : int.from_bytes(plain[2:4], "big")] + b"".join(more)
    return struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)
