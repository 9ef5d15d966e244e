"""Reads the interfaces and the bridge as they are."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

from rulecache.errors import InputError, did_you_mean
from rulecache.kernel import programs

Row = dict[str, Any]  # of Open vSwitch's database. Sets are lists, and maps are dicts

VSCTL = ("ovs-vsctl", "--timeout=30")


class Device(NamedTuple):
    kind: str  # such as veth or macvlan; empty for a NIC
    link: str  # a veth's peer or a macvlan's parent, if that is in this namespace
    mac: str
    mtu: int
    flags: list[str]
    addresses: list[str]  # without link-local ones


class Bridge(NamedTuple):
    row: Row
    interfaces: dict[str, Row]
    controllers: list[Row]

    def numbers(self) -> dict[int, str]:
        """The ports in use, and those that wait for their device."""
        columns = ("ofport_request", "ofport")
        pairs = ((row[column], name) for column in columns for name, row in self.interfaces.items())
        return {number: name for number, name in pairs if isinstance(number, int) and number > 0}


def devices() -> dict[str, Device]:
    return {
        each["ifname"]: Device(
            each.get("linkinfo", {}).get("info_kind", ""),
            each.get("link") or "",
            each.get("address", ""),
            each["mtu"],
            each["flags"],
            [address["local"] for address in each["addr_info"] if address["scope"] == "global"],
        )
        for each in json.loads(programs.run("ip", "-json", "-details", "address", "show"))
    }


def has_feature(name: str, feature: str) -> bool:
    return f"\n{feature}: on" in programs.run("ethtool", "--show-features", name)


def advertised() -> set[str]:
    """The interfaces with routes from IPv6 router advertisements."""
    routes = json.loads(programs.run("ip", "-json", "-6", "route", "show", "proto", "ra") or "[]")
    return {route["dev"] for route in routes if "dev" in route}


def bridge_names() -> list[str]:
    return programs.run(*VSCTL, "list-br").split()


def read_bridge(name: str) -> Bridge:
    tables = ("Bridge", "Port", "Interface", "Controller")
    listed = programs.run(
        *VSCTL, "--format=json", *(word for each in tables for word in ("--", "list", each))
    )
    bridges, ports, interfaces, controllers = map(_rows, listed.splitlines())
    named = {row["name"]: row for row in bridges.values()}
    if name not in named:
        hint = did_you_mean(name, list(named))
        raise InputError(f"Open vSwitch has no bridge {name!r}{hint}; for a hardware switch, give --hardware")
    row = named[name]
    own = (interfaces[each] for port in members(row["ports"]) for each in members(ports[port]["interfaces"]))
    return Bridge(
        row, {each["name"]: each for each in own}, [controllers[c] for c in members(row["controller"])]
    )


def members(value: Any) -> list[Any]:
    """The database gives a set of one as its member."""
    return value if isinstance(value, list) else [value]


def written(value: Any) -> str:
    """A column's value, as `ovs-vsctl` takes it."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{written(key)}={written(each)}" for key, each in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _rows(text: str) -> dict[str, Row]:
    table = json.loads(text)
    rows = (dict(zip(table["headings"], map(_plain, values))) for values in table["data"])
    return {row["_uuid"]: row for row in rows}


def _plain(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    kind, content = value
    if kind == "map":
        return {key: _plain(each) for key, each in content}
    return [*map(_plain, content)] if kind == "set" else content
