"""An access list in the language of `nft`, reading each packet as `table.frames` does.

Left alone, nftables would show the ports of a first fragment or of a cut-off header, give a later IPv6
fragment its inner protocol, and stop at an authentication header (AH). So a packet is first sorted by what
it shows, and each sort has its own copy of the list. Chains with equal rules are shared.

nftables cannot follow every chain of IPv6 extension headers. If the list looks past the addresses, these are
dropped: headers that are cut off or have nothing after them, an extension header after the fragment header
of an unfragmented packet or after AH, and an AH of a length that no standard algorithm has.
"""

from __future__ import annotations

import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.kernel.firewall import stages
from rulecache.kernel.firewall.stages import PORTS, Stage, Test
from rulecache.kernel.netfilter import OWN_TABLE
from rulecache.table.fields import FIELDS, ICMP, ICMPV6, IPV4, IPV6, SCTP, TCP, UDP, Field
from rulecache.table.frames import FRAGMENT
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable

TABLE = f"inet {OWN_TABLE}"

_IN_PORT, _DSCP, _ECN, _PROTOCOL = (FIELDS[name] for name in ("in_port", "ip_dscp", "ip_ecn", "ip_proto"))
_ICMP = FIELDS["icmpv4_type"], FIELDS["icmpv4_code"]  # those of ICMPv6 are in the same place
_NO_PORTS = Match(0, sum(field.bits for field in (*PORTS, *_ICMP)))
_PAST_ADDRESSES = _PROTOCOL.bits | _DSCP.bits | _ECN.bits
_AH, _NO_NEXT_HEADER, _OTHER_EXTENSIONS = 51, 59, "0, 43, 44, 60"
_AH_BYTES = (24, 32, 40, 48)  # with a check value of 96, 128, 192 or 256 bits
_VERDICTS = ("drop", "accept")


class _Word(NamedTuple):
    """How `nft` names a field, and writes its values."""

    field: Field
    name: str
    text: Callable[[int], str] = str

    def masked(self, bits: int) -> str:
        mask = self.field.read(bits)
        return self.name if mask == self.field.ones else f"{self.name} & {self.text(mask)}"

    def value(self, bits: int) -> str:
        return self.text(self.field.read(bits))


def _mac(value: int) -> str:
    return value.to_bytes(6, "big").hex(":")


def _ipv4(value: int) -> str:
    return socket.inet_ntoa(value.to_bytes(4, "big"))


def _ipv6(value: int) -> str:
    return value.to_bytes(16, "big").hex(":", 2)


def _words(family: int, ah_bytes: int) -> list[_Word]:
    ip, version, address = ("ip", "ipv4", _ipv4) if family == IPV4 else ("ip6", "ipv6", _ipv6)
    start = 8 * ah_bytes
    ports = (f"@th,{start},16", f"@th,{start + 16},16") if ah_bytes else ("th sport", "th dport")
    return [
        _Word(FIELDS["eth_dst"], "ether daddr", _mac),
        _Word(FIELDS["eth_src"], "ether saddr", _mac),
        _Word(FIELDS[f"{version}_src"], f"{ip} saddr", address),
        _Word(FIELDS[f"{version}_dst"], f"{ip} daddr", address),
        _Word(_DSCP, f"{ip} dscp"),
        _Word(_ECN, f"{ip} ecn"),
        _Word(_PROTOCOL, "@th,0,8" if ah_bytes else "meta l4proto"),
        *map(_Word, PORTS, ports),
        *map(_Word, _ICMP, (f"@th,{start},8", f"@th,{start + 8},8")),
    ]


def _has(size: int) -> str:
    """That so many bytes follow the IP headers: a load past the end fails the rule."""
    return f"@th,{8 * (size - 1)},8 >= 0"


class Script:
    def __init__(self, acl: FullTable, ports: Mapping[str, int]) -> None:
        for name in ports:
            if set(name) & set('"*\\') or not name.isprintable():
                raise InputError(f"nftables cannot name the interface {name!r}; rename it")
        self._acl = acl
        self._interfaces = {port: f'"{name}"' for name, port in ports.items()}
        self._chains: dict[tuple[str, ...], str] = {}  # by their rules
        self._hooked = [
            f"meta nfproto {version} iifname {{ {', '.join(self._interfaces.values())} }} goto {chain}"
            for version, chain in (("ipv4", self._sorting(IPV4)), ("ipv6", self._sorting(IPV6)))
            if ports
        ]

    def names(self) -> set[str]:
        return {"forward", *self._chains.values()}

    def text(self) -> str:
        hook = "type filter hook forward priority filter; policy accept;"
        chains = [*self._chains.items(), ((hook, *self._hooked), "forward")]
        parts = ("\n".join((f"chain {name} {{", *rules, "}\n")) for rules, name in chains)
        return f"table {TABLE} {{\n{''.join(parts)}}}\n"

    def _chain(self, *rules: str) -> str:
        return self._chains.setdefault(rules, f"c{len(self._chains)}")

    def _sorting(self, family: int) -> str:
        tests = [
            test
            for test in stages.tests_of(self._acl, family)
            if not test.match.mask & _IN_PORT.bits or _IN_PORT.read(test.match.value) in self._interfaces
        ]
        is_prefixes = isinstance(self._acl.table, RouteTable) and not len(self._acl.pinned)
        whole = stages.by_mask(tests) if is_prefixes else stages.merged(tests)
        if not any(test.match.mask & _PAST_ADDRESSES for test in tests):
            return self._list(whole, _words(family, 0))
        portless = stages.merged(stages.narrowed(tests, _NO_PORTS))
        bare = self._list(portless, _words(family, 0))
        transport = self._transport(family, 0, whole, bare)
        if family == IPV4:
            return self._chain(f"ip frag-off & 0x3fff != 0 goto {bare}", f"goto {transport}")
        later = stages.merged(stages.narrowed(tests, _NO_PORTS.with_field("ip_proto", FRAGMENT)))
        first = ("frag more-fragments 1", "frag reserved2 != 0")
        bare_ah = self._list(portless, _words(family, _AH_BYTES[0]))
        authenticated = [f"@th,0,8 {{ {_OTHER_EXTENSIONS}, {_AH} }} drop"]
        for size in _AH_BYTES:
            fits = f"@th,8,8 {size // 4 - 2} {_has(size)}"
            authenticated += (f"{fits} {fragment} goto {bare_ah}" for fragment in first)
            authenticated.append(f"{fits} goto {self._transport(family, size, whole, bare_ah)}")
        return self._chain(
            f"frag frag-off != 0 goto {self._list(later, _words(family, 0))}",
            f"frag frag-off 0 frag more-fragments 0 frag nexthdr {{ {_OTHER_EXTENSIONS} }} drop",
            f"meta l4proto {_AH} goto {self._chain(*authenticated, 'drop')}",
            *(f"{fragment} {_has(1)} goto {bare}" for fragment in first),
            f"{_has(1)} goto {transport}",
            f"meta l4proto {_NO_NEXT_HEADER} goto {bare}",
            f"ip6 nexthdr != {{ {_OTHER_EXTENSIONS}, {_AH} }} goto {bare}",
            "drop",
        )

    def _transport(self, family: int, ah_bytes: int, whole: Sequence[Stage], bare: str) -> str:
        """Only a whole header shows its ports."""
        words = _words(family, ah_bytes)
        protocol = next(word.name for word in words if word.field is _PROTOCOL)
        sizes = {UDP: 8, ICMP if family == IPV4 else ICMPV6: 8, SCTP: 12}
        conditions = [f"{protocol} {number} {_has(ah_bytes + size)}" for number, size in sizes.items()]
        tcp = f"{protocol} {TCP} @th,{8 * (ah_bytes + 12)},8 & 0xf0"
        conditions += (f"{tcp} == {offset << 4} {_has(ah_bytes + 4 * offset)}" for offset in range(5, 16))
        chain = self._list(whole, words)
        return self._chain(*(f"{condition} goto {chain}" for condition in conditions), f"goto {bare}")

    def _list(self, row: Sequence[Stage], words: Sequence[_Word]) -> str:
        rules = (rule for stage in row for rule in self._stage(stage, words))
        return self._chain(*rules, _VERDICTS[bool(self._acl.default)])

    def _stage(self, stage: Stage, words: Sequence[_Word]) -> Iterator[str]:
        if (len(stage.buckets) == 1 and sum(map(len, stage.buckets.values())) == 1) or not stage.mask:
            yield from (self._rule(test, 0, words) for tests in stage.buckets.values() for test in tests)
            return
        keys, elements = [word for word in words if word.field.bits & stage.mask], []
        for value, tests in stage.buckets.items():
            verdict = self._rule(tests[0], stage.mask, words)
            if verdict not in _VERDICTS:
                verdict = "jump " + self._chain(*(self._rule(test, stage.mask, words) for test in tests))
            elements.append(f"{' . '.join(word.value(value) for word in keys)} : {verdict}")
        listed = ",\n".join(elements)
        yield f"{' . '.join(word.masked(stage.mask) for word in keys)} vmap {{\n{listed}\n}}"

    def _rule(self, test: Test, hashed: int, words: Sequence[_Word]) -> str:
        value, mask = test.match
        left, parts = mask & ~hashed, []
        if left & _IN_PORT.bits:
            parts.append(f"iifname {self._interfaces[_IN_PORT.read(value)]}")
        if left:
            parts += (
                f"{word.masked(mask)} == {word.value(value)}" for word in words if word.field.bits & left
            )
        for field, low, high in test.ranges:
            parts += (f"{word.name} {low}-{high}" for word in words if word.field is field)
        return " ".join((*parts, _VERDICTS[test.permits]))
