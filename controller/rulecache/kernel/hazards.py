"""Finds the kernel features that make forwarding depend on more than a packet's route.

A switch that cached for such a kernel would get around them, so their IP version is left to the kernel.

Always: what cannot be checked is a finding too. Nothing here changes the kernel's settings.
"""

from __future__ import annotations

import errno
import socket
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from pyroute2.netlink import rtnl

from rulecache.kernel import netfilter, netlink, sysctl
from rulecache.kernel.messages import text_of, values_of
from rulecache.kernel.records import LOCAL_TABLE, MAIN_TABLE
from rulecache.table.fields import IPV4, IPV6

FAMILIES = {IPV4: "IPv4", IPV6: "IPv6"}
UNSEEN = (
    "the switch cannot see IPv4 options, IPv6 hop-by-hop options, a bad IPv4 checksum or IP version, "
    "or bytes after the packet; by a cached route it forwards such a packet like any other, "
    "which the kernel may not"
)

_ATTEMPTS = 5
_ADDRESS_FAMILIES = {IPV4: socket.AF_INET, IPV6: socket.AF_INET6}
_NOT_BUILT = (errno.EPROTONOSUPPORT, errno.EAFNOSUPPORT, errno.EOPNOTSUPP)
_IFLA_IFNAME, _IFLA_LINK, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_XDP, _XDP_PROGRAM = 3, 5, 10, 18, 43, 2
_IFLA_LINK_NETNSID, _INFO_KIND = 37, 1
_FRA_PRIORITY, _FRA_SUPPRESS_LENGTH, _FRA_TABLE, _FRA_PROTOCOL, _TO_TABLE = 6, 14, 15, 21, 1
_TC_PARENTS = {"ingress": 0xFFFFFFF2, "egress": 0xFFFFFFF3, "root": 0}
_NETLINK_XFRM, _XFRM_GET_POLICY, _XFRM_GET_DEFAULT, _XFRM_BLOCK = 6, 0x15, 0x28, 1
_XFRM_POLICY = struct.Struct("=40xH118xB")  # its selector's family, and its direction
_XFRM_DIRECTIONS = {1: "out", 2: "fwd"}


class Hazard(NamedTuple):
    family: int  # an Ethernet type
    text: str  # the cause, and the way out


class _Device(NamedTuple):
    number: int
    name: str
    master: str
    has_xdp: bool


def find_hazards(interfaces: Iterable[str], table: int = MAIN_TABLE) -> list[Hazard]:
    """For a router of these interfaces that follows that table. Interfaces that are missing have none."""
    wanted = set(interfaces)
    devices = _devices(wanted)
    present = [device.name for device in devices if device.name in wanted]
    checks: dict[str, Callable[[], Iterable[tuple[int, str]]]] = {
        "the kernel's settings": lambda: _settings(present),
        "policy rules": lambda: _rules(table),
        "the interfaces": lambda: _attachments(devices, wanted),
        "nftables": lambda: netfilter.in_nftables(frozenset(device.name for device in devices)),
        "legacy iptables": netfilter.in_iptables,
        "IPsec policies": _xfrm,
    }
    return list(dict.fromkeys(Hazard(*each) for what in checks for each in _run(what, checks[what])))


def _run(what: str, check: Callable[[], Iterable[tuple[int, str]]]) -> list[tuple[int, str]]:
    for _ in range(_ATTEMPTS):
        try:
            return list(check())
        except netlink.LostTrack:
            cause = "they keep changing"
        except PermissionError:
            return _both(f"cannot check {what}; that needs CAP_NET_ADMIN and CAP_NET_RAW, and the group root")
        except OSError as error:
            if error.errno in _NOT_BUILT:
                return []
            cause = str(error.strerror)
    return _both(f"cannot check {what}: {cause}")


def _both(text: str) -> list[tuple[int, str]]:
    return [(family, text) for family in FAMILIES]


def _settings(names: list[str]) -> Iterator[tuple[int, str]]:
    def demand(family: int, path: str, wanted: int, cause: str) -> Iterator[tuple[int, str]]:
        if (value := sysctl.read(path)) is not None and bool(value) != bool(wanted):
            key = "net." + path.translate(str.maketrans("/.", "./"))
            yield family, f"{cause}; set sysctl {key}={wanted}"

    for name in names:
        yield from demand(IPV4, f"ipv4/conf/{name}/forwarding", 1, f"forwarding is off on {name}")
    for name in ("all", *names):  # the kernel obeys whichever of the two is on
        on = "is on" if name == "all" else f"is on for {name}"
        yield from demand(IPV4, f"ipv4/conf/{name}/rp_filter", 0, f"the reverse-path filter {on}")
        yield from demand(IPV4, f"ipv4/conf/{name}/send_redirects", 0, f"the sending of redirects {on}")
    yield from demand(IPV4, "ipv4/ip_forward_use_pmtu", 0, "forwarding obeys learned path MTUs")
    yield from demand(IPV6, "ipv6/conf/all/forwarding", 1, "forwarding is off")
    yield from demand(IPV6, "ipv6/conf/all/proxy_ndp", 0, "the kernel answers for other neighbours")
    for name in names:
        path = f"ipv6/conf/{name}/disable_ipv6"
        if sysctl.read(path) is None:
            yield IPV6, f"{name} has no IPv6; that needs a kernel with it, and an MTU of 1280 or more"
        yield from demand(IPV6, path, 0, f"IPv6 is off on {name}")


def _rules(table: int) -> Iterator[tuple[int, str]]:
    """Later rules do no harm: they see only packets without a route here, and the kernel gets those."""
    for family, number in _ADDRESS_FAMILIES.items():
        try:
            answers = list(netlink.ask(rtnl.RTM_GETRULE, bytes([number]).ljust(12, b"\0")))
            rules = [_rule(body) for _, _, body in answers if body[0] == number]
        except OSError as error:
            if error.errno not in _NOT_BUILT:
                raise
            rules = [(0, LOCAL_TABLE), (32766, MAIN_TABLE)]
        command = "ip rule" if family == IPV4 else "ip -6 rule"
        tables = [its_table for _, its_table in rules]
        if table not in tables or (table != MAIN_TABLE and MAIN_TABLE in tables[: tables.index(table)]):
            yield family, f"no policy rule leads to table {table} first; run `{command} add lookup {table}`"
            continue
        for priority, its_table in rules[: tables.index(table)]:
            if its_table != LOCAL_TABLE:
                way_out = f"delete it, with `{command} del priority {priority}`"
                yield family, f"policy rule {priority} comes before table {table}; {way_out}"


def _rule(body: bytes) -> tuple[int, int | None]:
    """Its priority, and its table if all that it does is look every packet up there."""
    values = values_of(body, 12)
    priority, table = (_number(values.pop(name, b"")) for name in (_FRA_PRIORITY, _FRA_TABLE))
    values.pop(_FRA_PROTOCOL, None)
    if values.get(_FRA_SUPPRESS_LENGTH) == b"\xff" * 4:
        del values[_FRA_SUPPRESS_LENGTH]
    is_plain = not values and body[7] == _TO_TABLE and not any(body[1:4] + body[8:12])
    return priority, table if is_plain else None


def _devices(names: set[str]) -> list[_Device]:
    """Those named, and the ones under them, such as a macvlan's parent."""
    links = {_number(body[4:8]): values_of(body, 16) for _, _, body in netlink.links()}
    name_of = {number: text_of(values[_IFLA_IFNAME]) for number, values in links.items()}
    numbers = [number for number, name in name_of.items() if name in names]
    devices = []
    for number in numbers:
        values = links[number]
        kind = text_of(values_of(values.get(_IFLA_LINKINFO, b"")).get(_INFO_KIND, b""))
        lower = _number(values.get(_IFLA_LINK, b""))
        if kind != "veth" and _IFLA_LINK_NETNSID not in values and lower in links and lower not in numbers:
            numbers.append(lower)
        has_xdp = any(values_of(values.get(_IFLA_XDP, b"")).get(_XDP_PROGRAM, b"")[:1])
        master = name_of.get(_number(values.get(_IFLA_MASTER, b"")), "")
        devices.append(_Device(number, name_of[number], master, has_xdp))
    return devices


def _attachments(devices: list[_Device], routed: set[str]) -> Iterator[tuple[int, str]]:
    for number, name, master, has_xdp in devices:
        if master and name in routed:
            yield from _both(f"{name} belongs to {master}; run `ip link set {name} nomaster`")
        if has_xdp:
            yield from _both(f"{name} has an XDP program; detach it")
        for place, parent in _TC_PARENTS.items():
            if any(netlink.ask(rtnl.RTM_GETTFILTER, struct.pack("=4xi4xI4x", number, parent))):
                way_out = f"delete what `tc filter show dev {name} {place}` lists"
                yield from _both(f"{name} has tc filters; {way_out}")
                break


def _xfrm() -> Iterator[tuple[int, str]]:
    for _, _, body in netlink.ask(_XFRM_GET_POLICY, b"", _NETLINK_XFRM):
        number, direction = _XFRM_POLICY.unpack_from(body)
        for family in FAMILIES:
            if direction in _XFRM_DIRECTIONS and number in (socket.AF_UNSPEC, _ADDRESS_FAMILIES[family]):
                yield family, "there are IPsec policies; delete what `ip xfrm policy` lists"
    try:
        defaults = next(netlink.ask(_XFRM_GET_DEFAULT, bytes(4), _NETLINK_XFRM, flags=0)).body
    except OSError as error:
        if error.errno != errno.EINVAL:  # older kernels have no defaults
            raise
        return
    for direction, name in _XFRM_DIRECTIONS.items():
        if defaults[3 - direction] == _XFRM_BLOCK:  # they come as in, fwd, out
            yield from _both(f"IPsec blocks by default; run `ip xfrm policy setdefault {name} accept`")


def _number(value: bytes) -> int:
    return int(struct.unpack("=I", value)[0]) if value else 0
