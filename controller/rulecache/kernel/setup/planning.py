"""What a machine lacks of a layout, in an order in which it can be made. Nothing here changes anything."""

from __future__ import annotations

import time
from collections.abc import Iterator

from rulecache.errors import InputError, did_you_mean
from rulecache.kernel.setup import bridge as on_bridge
from rulecache.kernel.setup.host import Host
from rulecache.kernel.setup.layout import Layout, derived_name
from rulecache.kernel.setup.machine import Bridge, read_bridge
from rulecache.kernel.setup.steps import Step

_CHECKSUMS = "finish checksums before the switch"
_PATIENCE = 30  # seconds


def plan(layout: Layout) -> list[Step]:
    """Raises InputError if the machine has something in the way."""
    host = Host()
    return [*host.routing(), *(_cabled(layout, host) if layout.is_hardware else _bridged(layout, host))]


def wait_for_twins(layout: Layout) -> None:
    """`ovs-vsctl` succeeds even if it cannot use an interface, or give it the number asked for."""
    deadline = time.monotonic() + _PATIENCE
    while not layout.is_hardware:
        bridge = read_bridge(layout.bridge)
        rows = {twin: bridge.interfaces[bridge.numbers()[twin]] for twin in layout.twins()}
        late = [(twin, row) for twin, row in rows.items() if row["ofport"] != twin]
        if not late:
            return
        if time.monotonic() > deadline:
            twin, row = late[0]
            raise InputError(f"{row['name']} did not become port {twin}: {row['error'] or 'see the log'}")
        time.sleep(0.05)


def _bridged(layout: Layout, host: Host) -> Iterator[Step]:
    bridge = read_bridge(layout.bridge)
    host.refuse_addresses(layout.bridge)
    yield from on_bridge.settings(bridge)  # first, or the bridge would join all links as a learning switch
    mtus, has_link = {}, {}
    for name, number in layout.interfaces.items():
        device = _data_port(bridge, name, number)
        row = bridge.interfaces[device]
        mtus[name] = host.devices[device].mtu if device in host.devices else row["mtu"] or 1500
        has_link[name] = row["link_state"] == "up"
        yield from on_bridge.port(bridge, device, number)
        if device in host.devices:
            yield from host.silence(device)
            if bridge.row["datapath_type"] == "netdev":
                yield from host.turn_off(device, "gro", "keep packets within the MTU")
            yield from host.up(device)
    for twin, names in layout.twins().items():
        is_shared = len(names) > 1
        near = _parent(layout, host, twin) if is_shared else names[0]
        far = _peer(host, near)
        yield from host.veth(near, far, layout.mac)
        for end in (near, far):
            yield from host.mtu(end, max(mtus[name] for name in names))
        yield from host.turn_off(near, "tx", _CHECKSUMS)
        yield from host.silence(far)
        if is_shared or far not in host.devices or has_link[near]:  # or the controller has turned it off
            yield from host.up(far)
        if is_shared:
            yield from _macvlans(layout, host, near, names, mtus)
        else:
            yield from host.route_on(near, is_shared=False)
            yield from host.up(near)
        yield from on_bridge.port(bridge, far, twin)
    yield from on_bridge.controller(bridge, layout.controller)


def _cabled(layout: Layout, host: Host) -> Iterator[Step]:
    if (len(layout.twins()) > 1) if layout.nic else (len(layout.twins()) < len(layout.interfaces)):
        raise InputError(
            "with a hardware switch, give all interfaces one twin and name its cable's --nic; "
            "or give each a twin of its own, and no --nic"
        )
    for name in [layout.nic] if layout.nic else layout.interfaces:
        if name not in host.devices:
            hint = did_you_mean(name, list(host.devices))
            raise InputError(f"there is no interface {name!r}{hint}; name the one with the cable to the twin")
    if layout.nic:
        yield from _macvlans(layout, host, layout.nic, list(layout.interfaces), {})
        return
    for name in layout.interfaces:
        yield from host.route_on(name, is_shared=False)
        yield from host.up(name)


def _macvlans(
    layout: Layout, host: Host, parent: str, names: list[str], mtus: dict[str, int]
) -> Iterator[Step]:
    """Without `mtus`, they have their parent's. It is the parent that finishes their checksums."""
    yield from host.silence(parent)
    yield from host.up(parent)
    seen = set()
    for name in names:
        if device := host.devices.get(name):
            if (device.kind, device.link) != ("macvlan", parent):
                raise _in_the_way(name, f"a macvlan on {parent}")
            if device.mac in seen:
                yield host.readdress(name, layout.mac(name))
            seen.add(device.mac)
        yield from host.macvlan(name, parent, layout.mac(name))
        if mtus:
            yield from host.mtu(name, mtus[name])
        yield from host.route_on(name, is_shared=True)
        yield from host.up(name)


def _data_port(bridge: Bridge, name: str, number: int) -> str:
    own = bridge.row["name"]
    device = bridge.numbers().get(number)
    if device is None:
        add = f"ovs-vsctl add-port {own} NIC -- set Interface NIC ofport_request={number}"
        raise InputError(f"{own} has no port {number}, for {name}'s link; add it with `{add}`")
    if name in bridge.interfaces:
        raise InputError(
            f"{name} is a port of {own}; name a new interface for its link, as in e{number}={number}"
        )
    if error := bridge.interfaces[device]["error"]:
        raise InputError(f"port {number} of {own} does not work: {error}")
    return device


def _parent(layout: Layout, host: Host, twin: int) -> str:
    """The kernel's end of a shared twin. One that was made by hand keeps its name."""
    found = (host.devices[name] for name in layout.twins()[twin] if name in host.devices)
    usual = derived_name(f"{layout.bridge}-{twin}", "sh")
    return next((device.link for device in found if device.kind == "macvlan" and device.link), usual)


def _peer(host: Host, name: str) -> str:
    device = host.devices.get(name)
    if device and not (device.kind == "veth" and device.link):
        raise _in_the_way(name, "a veth with its other end here")
    return device.link if device else derived_name(name.removesuffix("-sh"), "tw")


def _in_the_way(name: str, wanted: str) -> InputError:
    return InputError(f"{name} exists, and is not {wanted}; take another name, or undo the earlier set-up")
