"""Which interfaces a router has, and the names and addresses that follow from that."""

from __future__ import annotations

import socket
from collections.abc import Collection, Mapping
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple

_FIRST_TWIN = 100
_LONGEST_STEM = 12  # of an interface's 15 characters


class Layout(NamedTuple):
    bridge: str  # with a hardware switch, only the name of this set-up
    interfaces: Mapping[str, int]
    kernel_ports: Mapping[str, int]
    controller: str  # as Open vSwitch names it, such as tcp:127.0.0.1:6653
    is_hardware: bool = False
    nic: str = ""  # for a hardware switch with a shared twin: the interface at this end of the cable

    def twins(self) -> dict[int, list[str]]:
        """Each twin's interfaces."""
        found: dict[int, list[str]] = {}
        for name, twin in self.kernel_ports.items():
            found.setdefault(twin, []).append(name)
        return found

    def mac(self, name: str) -> str:
        """The same after every reboot, and another on every machine."""
        identity = Path("/etc/machine-id")
        machine = (identity.exists() and identity.read_text().strip()) or socket.gethostname()
        return "02:" + blake2b(f"{machine}/{self.bridge}/{name}".encode(), digest_size=5).digest().hex(":")


def derived_name(stem: str, ending: str) -> str:
    if len(stem.encode()) > _LONGEST_STEM:
        stem = stem.encode()[:6].decode(errors="ignore") + blake2b(stem.encode(), digest_size=3).hexdigest()
    return f"{stem}-{ending}"


def number_twins(
    interfaces: Mapping[str, int], earlier: Mapping[str, int], taken: Collection[int], is_shared: bool
) -> dict[str, int]:
    """Those of an `earlier` run stay. A new one is its port plus 100, or the next free number."""
    twins = {name: earlier[name] for name in interfaces if name in earlier}
    used = {*taken, *interfaces.values(), *earlier.values()}
    for name, port in interfaces.items():
        if name not in twins:
            twin = _FIRST_TWIN + port * (not is_shared)
            while twin in used:
                twin += 1
            twins[name] = next(iter(twins.values()), twin) if is_shared else twin
            used.add(twin)
    return {name: twins[name] for name in interfaces}
