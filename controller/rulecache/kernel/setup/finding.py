"""For `check`: which switch a configuration is about, and what is wrong with the machine."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.kernel import programs
from rulecache.kernel.setup import hazards, machine, record
from rulecache.kernel.setup.layout import Layout
from rulecache.kernel.setup.planning import plan
from rulecache.kernel.setup.steps import shown


class Problem(NamedTuple):
    cause: str
    command: str = ""  # that mends it, if `setup` can


def find_switch(interfaces: Mapping[str, int]) -> tuple[str, bool, str]:
    """Its name, whether it is hardware, and the NIC of its shared twin."""
    for path in sorted(record.FOLDER.glob("*.json")):
        if (found := record.read_record(path)) and found.layout.interfaces.keys() & interfaces.keys():
            return found.layout.bridge, found.layout.is_hardware, found.layout.nic
    devices = machine.devices()
    present = [devices[name] for name in interfaces if name in devices]
    nic = next((device.link for device in present if device.kind == "macvlan"), "")
    ends = {device.link for device in ([devices[nic]] if nic else present) if device.kind == "veth"} - {""}
    if present and not ends:
        return "switch", True, nic
    names = machine.bridge_names() if programs.find("ovs-vsctl") else []
    names = [name for name in names if ends & machine.read_bridge(name).interfaces.keys()] or names
    if len(names) != 1:
        raise InputError("cannot tell which switch this router has; use `rulecache router check BRIDGE`")
    return names[0], False, ""


def problems(layout: Layout, table: int, has_acl: bool) -> list[Problem]:
    found = []
    try:
        steps = [
            step for step in plan(layout) if step.do and step.undo
        ]  # a new device stands for its settings
    except InputError as error:
        steps, found = [], [Problem(str(error))]
    for step in steps:
        found.append(Problem(f"to do{f' on {step.device}' * bool(step.device)}: {step.why}", shown(step.do)))
    if has_acl and not programs.find("nft"):
        found.append(Problem("the access list needs nft; it comes with the package nftables"))
    return found + [Problem(text) for text in hazards(layout, table, steps)]
