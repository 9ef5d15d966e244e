"""The steps that concern an Open vSwitch bridge. Each function gives none if all is as it should be."""

from __future__ import annotations

from collections.abc import Iterator

from rulecache.errors import InputError
from rulecache.kernel.setup.machine import VSCTL, Bridge, members, written
from rulecache.kernel.setup.steps import Step

OUR_FLOWS = "cookie=0x7263000000000000/0xffff000000000000"
_LAST_PORT = 65279
_NOT_SETTINGS = ("_uuid", "_version", "is_connected", "role", "status")


def settings(bridge: Bridge) -> Iterator[Step]:
    row, name = bridge.row, bridge.row["name"]
    change = (*VSCTL, "set", "Bridge", name)
    if "OpenFlow13" not in members(row["protocols"]):
        do = (*VSCTL, "add", "Bridge", name, "protocols", "OpenFlow13")
        yield Step("protocols", "speak OpenFlow 1.3", do, (*change, f"protocols={written(row['protocols'])}"))
    if row["fail_mode"] != "secure":
        why, old = "keep the flows without a controller; this clears them once", written(row["fail_mode"])
        yield Step("fail_mode", why, (*change, "fail_mode=secure"), (*change, f"fail_mode={old}"))
    yield Step("flows", "", (), ("ovs-ofctl", VSCTL[1], "-O", "OpenFlow13", "del-flows", name, OUR_FLOWS))
    if (in_band := row["other_config"].get("disable-in-band")) != "true":
        key = "other_config:disable-in-band"
        remove = (*VSCTL, "remove", "Bridge", name, *key.split(":"))
        undo = remove if in_band is None else (*change, f"{key}={written(in_band)}")
        yield Step(key, "keep hidden flows out", (*change, f"{key}=true"), undo)


def port(bridge: Bridge, device: str, number: int) -> Iterator[Step]:
    name, holder = bridge.row["name"], bridge.numbers().get(number, device)
    if holder != device:
        raise InputError(f"port {number} of {name} is {holder}; give another twin in --kernel-ports")
    if number > _LAST_PORT:
        raise InputError(f"Open vSwitch has no port numbers above {_LAST_PORT}, such as {number}")
    request = ("set", "Interface", device, f"ofport_request={number}")
    if device not in bridge.interfaces:
        do = (*VSCTL, "add-port", name, device, "--", *request)
        yield Step(f"port {device}", "add the twin", do, (*VSCTL, "--if-exists", "del-port", name, device))
    elif (old := bridge.interfaces[device]["ofport_request"]) != number:
        undo = (*VSCTL, "--if-exists", *request[:-1], f"ofport_request={written(old)}")
        yield Step(f"number {device}", "keep the number after a restart", (*VSCTL, *request), undo)


def controller(bridge: Bridge, target: str) -> Iterator[Step]:
    """If it is one of several, the others stay: they may be its standby."""
    name = bridge.row["name"]
    if any(row["target"] == target for row in bridge.controllers):
        return
    undo, names = [*VSCTL], [f"@c{number}" for number in range(len(bridge.controllers))]
    for each, row in zip(names, bridge.controllers):
        columns = (f"{key}={written(value)}" for key, value in row.items() if key not in _NOT_SETTINGS)
        undo += "--", f"--id={each}", "create", "Controller", *columns
    undo += "--", "set", "Bridge", name, f"controller=[{','.join(names)}]"
    do = (*VSCTL, "set-controller", name, target, "--", "set", "Controller", name, "max_backoff=1000")
    replaced = "".join(f", in place of {row['target']}" for row in bridge.controllers)
    yield Step("controller", f"set the controller{replaced}", do, undo)
