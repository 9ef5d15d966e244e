"""What netfilter does to forwarded packets, asked of the kernel itself: its tools may not be installed.

Connection tracking counts in any chain, even `input`: it makes the kernel reassemble all fragments.
"""

from __future__ import annotations

import ctypes
import errno
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from rulecache.kernel import netlink
from rulecache.kernel.follower import in_turns
from rulecache.kernel.messages import attribute, items_of, text_of, values_of
from rulecache.table.fields import IPV4, IPV6

OWN_TABLE = "rulecache"

_HOOKS = {0: "prerouting", 2: "forward", 4: "postrouting"}
_FILTERS = "filters or changes forwarded packets; empty it and let it accept, or use --acl in its place"
_TRACKS = "tracks connections, so the kernel reassembles fragments; use only stateless rules"
# Expressions of nftables, and matches and targets of iptables, that turn tracking or reassembly on.
_TRACKING = frozenset(
    "ct nat masq redir connlimit synproxy tproxy socket flow_offload "  # noqa: SIM905
    "conntrack state connmark connbytes connlabel helper cluster "
    "CT CONNMARK CONNSECMARK SNAT DNAT MASQUERADE REDIRECT NETMAP SYNPROXY TPROXY".split()
)

_NETLINK_NETFILTER, _GET_CHAIN, _GET_RULE = 12, 0xA04, 0xA07
_NFT_FAMILIES = {
    1: ("inet", (IPV4, IPV6)),
    2: ("ip", (IPV4,)),
    5: ("netdev", (IPV4, IPV6)),
    10: ("ip6", (IPV6,)),
}
_INET, _NETDEV, _INET_INGRESS = 1, 5, 5
_TABLE, _CHAIN_NAME, _CHAIN_HOOK, _CHAIN_POLICY, _RULE_CHAIN, _RULE_EXPRESSIONS = 1, 3, 4, 5, 2, 4
_HOOK_NUMBER, _HOOK_DEVICE, _HOOK_DEVICES, _NAME, _DATA = 1, 3, 4, 1, 2
_DROP = bytes(4)

_GET_INFO, _GET_ENTRIES, _ACCEPT = 64, 65, -2
_INFO = struct.Struct("=32sI5I5III")  # name, hooks, each chain's start and its policy's, entries, bytes
_ENTRIES = struct.Struct("32sI0Q")
_VERDICT_AT = 32  # in a standard target


class _Legacy(NamedTuple):
    command: str
    names: str
    domain: int
    level: int
    offsets_at: int  # in an entry: where its target is, and the next entry
    matches_at: int


_LEGACY = {
    IPV4: _Legacy("iptables-legacy", "ip_tables_names", socket.AF_INET, socket.IPPROTO_IP, 88, 112),
    IPV6: _Legacy("ip6tables-legacy", "ip6_tables_names", socket.AF_INET6, socket.IPPROTO_IPV6, 140, 168),
}


def in_nftables(devices: frozenset[str]) -> Iterator[tuple[int, str]]:
    """This includes the rules of today's `iptables`. A chain of other devices than these does no harm."""
    tables: dict[tuple[int, bytes], list[dict[int, bytes]]] = {}
    try:
        for _, _, body in netlink.ask(_GET_CHAIN, bytes(4), _NETLINK_NETFILTER):
            chain = values_of(body, 4)
            if body[0] in _NFT_FAMILIES and text_of(chain[_TABLE]) != OWN_TABLE:
                tables.setdefault((body[0], chain[_TABLE]), []).append(chain)
    except OSError as error:
        if error.errno != errno.EINVAL:  # a kernel without nftables
            raise
    for (number, table), chains in tables.items():
        word, families = _NFT_FAMILIES[number]
        filled, tracks = _read_rules(number, table)
        place = f"{word} {text_of(table)}"
        found = [f"the nftables table `{place}` {_TRACKS}"] * tracks
        for chain in chains:
            name = text_of(chain[_CHAIN_NAME])
            acts = name in filled or chain.get(_CHAIN_POLICY) == _DROP
            if acts and _is_on_path(number, values_of(chain.get(_CHAIN_HOOK, b"")), devices):
                found.append(f"the nftables chain `{place} {name}` {_FILTERS}")
        yield from ((family, text) for text in found for family in families)


def has_own_rules() -> bool:
    """Whether the hook of the access list still has its rules. Far cheaper than asking `nft`."""
    names = attribute(_TABLE, OWN_TABLE.encode() + b"\0") + attribute(_RULE_CHAIN, b"forward\0")
    while True:
        with suppress(netlink.LostTrack):
            return bool(list(netlink.ask(_GET_RULE, bytes([_INET, 0, 0, 0]) + names, _NETLINK_NETFILTER)))


def _read_rules(number: int, table: bytes) -> tuple[set[str], bool]:
    """The chains that have rules, and whether any rule tracks connections."""
    filled, tracks = set(), False
    request = bytes([number, 0, 0, 0]) + attribute(_TABLE, table.rstrip(b"\0") + b"\0")
    for _, _, body in in_turns(netlink.ask(_GET_RULE, request, _NETLINK_NETFILTER)):
        rule = values_of(body, 4)
        filled.add(text_of(rule[_RULE_CHAIN]))
        tracks = tracks or not _TRACKING.isdisjoint(_expressions(rule.get(_RULE_EXPRESSIONS, b"")))
    return filled, tracks


def _expressions(listed: bytes) -> Iterator[str]:
    for _, each in items_of(listed):
        expression = values_of(each)
        name = text_of(expression[_NAME])
        yield text_of(values_of(expression[_DATA])[_NAME]) if name in ("match", "target") else name


def _is_on_path(number: int, hook: dict[int, bytes], devices: frozenset[str]) -> bool:
    if not hook:
        return False
    which = int.from_bytes(hook[_HOOK_NUMBER], "big")
    if number != _NETDEV and which != _INET_INGRESS:
        return which in _HOOKS
    # Names have the type 1. Any other is a pattern, which may fit.
    named = [*items_of(hook.get(_HOOK_DEVICES, b"")), (_NAME, hook.get(_HOOK_DEVICE, b""))]
    return any(kind != _NAME or text_of(name) in devices for kind, name in named)


def in_iptables() -> Iterator[tuple[int, str]]:
    for family, legacy in _LEGACY.items():
        try:
            with open(f"/proc/thread-self/net/{legacy.names}", "rb") as file:
                names = file.read().split()
        except FileNotFoundError:
            continue
        for name in names:  # only these: asking for another table would make it
            yield from ((family, text) for text in _in_legacy_table(legacy, name))


def _in_legacy_table(legacy: _Legacy, name: bytes) -> Iterator[str]:
    with socket.socket(legacy.domain, socket.SOCK_RAW, socket.IPPROTO_RAW) as channel:
        info = _get(channel, legacy.level, _GET_INFO, name.ljust(_INFO.size, b"\0"))
        _, hooks, *offsets, _, size = _INFO.unpack(info)
        entries = _get(channel, legacy.level, _GET_ENTRIES, _ENTRIES.pack(name, size) + bytes(size))
    entries, place = entries[_ENTRIES.size :], f"{legacy.command} -t {name.decode()}"
    for hook, chain in _HOOKS.items():
        if hooks >> hook & 1:
            first, policy = offsets[hook], offsets[5 + hook]
            (verdict,) = struct.unpack_from("=i", entries, policy + legacy.matches_at + _VERDICT_AT)
            if first != policy or verdict != _ACCEPT:
                yield f"the chain {chain.upper()} of `{place}` {_FILTERS}"
    if not _TRACKING.isdisjoint(_extensions(legacy, entries)):
        yield f"`{place}` {_TRACKS}"


def _extensions(legacy: _Legacy, entries: bytes) -> Iterator[str]:
    """The names of all matches and targets. Each begins with its size and its name."""
    start = 0
    while start < len(entries):
        end = start + struct.unpack_from("=2xH", entries, start + legacy.offsets_at)[0]
        start += legacy.matches_at
        while start < end:
            size, name = struct.unpack_from("=H29s", entries, start)
            yield text_of(name)
            start += size


def _get(channel: socket.socket, level: int, option: int, question: bytes) -> bytes:
    """Python's getsockopt cannot pass a question in."""
    buffer, size = ctypes.create_string_buffer(question, len(question)), ctypes.c_uint32(len(question))
    if ctypes.CDLL(None, use_errno=True).getsockopt(
        channel.fileno(), level, option, buffer, ctypes.byref(size)
    ):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return buffer.raw
