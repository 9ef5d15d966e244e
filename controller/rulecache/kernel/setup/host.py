"""The steps that concern the kernel. Each method gives none if all is as it should be."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator

from rulecache.errors import InputError
from rulecache.kernel import sysctl
from rulecache.kernel.setup import machine
from rulecache.kernel.setup.steps import Step, sysctl_name

_LEAST_IPV6_MTU = 1280
_FEATURES = {"tx": "tx-checksumming", "gro": "generic-receive-offload"}
_BY_FLOW, _AS_THE_SWITCH = "spread flows over equal paths", "act as the switch does"
_SILENT = "keep the host's own stack silent here"


class Host:
    def __init__(self) -> None:
        self.devices = machine.devices()
        self._overwritten: set[str] = set()  # sysctls that an earlier step will set to 1
        self._small: set[str] = set()  # devices that will have no IPv6

    def routing(self) -> Iterator[Step]:
        if sysctl.read("ipv6/conf/all/forwarding") == 0:
            for name in sorted(machine.advertised()):
                if sysctl.read(f"ipv6/conf/{name}/accept_ra") == 1:
                    yield from self._of(name, "ipv6", "accept_ra", 2, "keep the advertised routes")
        for version, path in ("ipv4", "ipv4/ip_forward"), ("ipv6", "ipv6/conf/all/forwarding"):
            if sysctl.read(path) == 0:
                yield from self._note_overwritten(version)
            yield from self._set(path, 1, "forward packets")
            yield from self._set(f"{version}/fib_multipath_hash_policy", 1, _BY_FLOW)
        for name in ("rp_filter", "send_redirects"):
            yield from self._set(f"ipv4/conf/all/{name}", 0, _AS_THE_SWITCH)

    def _note_overwritten(self, version: str) -> Iterator[Step]:
        """Turning forwarding on, or off again, sets these too."""
        names = sorted({*os.listdir(f"/proc/sys/net/{version}/conf")} - {"all"})
        paths = {f"{version}/conf/{name}/forwarding": name for name in names}
        self._overwritten.update(paths)
        if version == "ipv4":
            paths["ipv4/conf/all/accept_redirects"] = ""
        for path, name in paths.items():
            key = sysctl_name(path)
            yield Step(key, "", (), ("sysctl", f"{key}={sysctl.read(path)}"), name * (name in self.devices))

    def veth(self, name: str, peer: str, mac: Callable[[str], str]) -> Iterator[Step]:
        if name not in self.devices and peer in self.devices:
            raise InputError(f"the twin of {name} would be {peer}, but there is such an interface already")
        other_end = "peer", "name", peer, "address", mac(peer)
        yield from self._make(
            name, "make the interface and its twin", "address", mac(name), "type", "veth", *other_end
        )

    def macvlan(self, name: str, parent: str, mac: str) -> Iterator[Step]:
        yield from self._make(
            name, "make the interface, on the shared twin", "address", mac, "link", parent, "type", "macvlan"
        )

    def _make(self, name: str, why: str, *how: str) -> Iterator[Step]:
        if name not in self.devices:
            do, undo = ("ip", "link", "add", "name", name, *how), ("ip", "link", "delete", "dev", name)
            yield Step(f"link {name}", why, do, undo, name)

    def mtu(self, name: str, mtu: int) -> Iterator[Step]:
        device = self.devices.get(name)
        if mtu < _LEAST_IPV6_MTU:
            self._small.add(name)
        if not device or device.mtu != mtu:
            yield self._link(
                name, "copy the data port's MTU", ("mtu", str(mtu)), device and ("mtu", str(device.mtu))
            )

    def readdress(self, name: str, mac: str) -> Step:
        why = "tell the links of a shared twin apart"
        return self._link(name, why, ("address", mac), ("address", self.devices[name].mac))

    def up(self, name: str) -> Iterator[Step]:
        device = self.devices.get(name)
        if not device or "UP" not in device.flags:
            yield self._link(name, "bring it up", ("up",), device and ("down",))

    def turn_off(self, name: str, feature: str, why: str) -> Iterator[Step]:
        exists = name in self.devices
        if not exists or machine.has_feature(name, _FEATURES[feature]):
            command = ("ethtool", "-K", name, feature)
            yield Step(f"{feature} {name}", why, (*command, "off"), (*command, "on") * exists, name)

    def route_on(self, name: str, is_shared: bool) -> Iterator[Step]:
        yield from self._of(name, "ipv4", "forwarding", 1, "forward packets")
        yield from self._of(name, "ipv6", "disable_ipv6", 0, "route IPv6")
        for setting in ("rp_filter", "send_redirects"):
            yield from self._of(name, "ipv4", setting, 0, _AS_THE_SWITCH)
        for version in ("ipv4", "ipv6"):
            yield from self._of(name, version, "ignore_routes_with_linkdown", 1, "leave a dead link")
        for setting, value in (("arp_ignore", 1), ("arp_announce", 2)) * is_shared:
            yield from self._of(name, "ipv4", setting, value, "speak ARP for this link alone")

    def silence(self, name: str) -> Iterator[Step]:
        """Or the kernel would answer there too, and forward what it hears there past the access list."""
        device = self.devices.get(name)
        self.refuse_addresses(name)
        if not device or "NOARP" not in device.flags:
            yield self._link(name, _SILENT, ("arp", "off"), device and ("arp", "on"))
        yield from self._of(name, "ipv4", "forwarding", 0, _SILENT)
        yield from self._of(name, "ipv4", "rp_filter", 1, _SILENT)
        yield from self._of(name, "ipv6", "disable_ipv6", 1, _SILENT)

    def refuse_addresses(self, name: str) -> None:
        if name in self.devices and (addresses := self.devices[name].addresses):
            raise InputError(
                f"{name} has the address {addresses[0]}, which would stop working; remove it, "
                "and after set-up give it to the router's interface for that link"
            )

    def _link(self, name: str, why: str, new: tuple[str, ...], old: tuple[str, ...] | None) -> Step:
        command = ("ip", "link", "set", "dev", name)
        return Step(f"{new[0]} {name}", why, (*command, *new), (*command, *old) if old else (), name)

    def _of(self, name: str, version: str, setting: str, value: int, why: str) -> Iterator[Step]:
        if version == "ipv6" and name in self._small:
            return
        path = f"{version}/conf/{name}/{setting}"
        if name in self.devices:
            yield from self._set(path, value, why, name)
        elif sysctl.read(f"{version}/conf/default/{setting}") is not None:
            yield Step(sysctl_name(path), why, ("sysctl", f"{sysctl_name(path)}={value}"), (), name)

    def _set(self, path: str, value: int, why: str, device: str = "") -> Iterator[Step]:
        old, key = sysctl.read(path), sysctl_name(path)
        if old is not None and (1 if path in self._overwritten else old) != value:
            yield Step(key, why, ("sysctl", f"{key}={value}"), ("sysctl", f"{key}={old}"), device)
