"""Three ways for the lab's Open vSwitch to move frames, from the plainest to the fastest.

A real cable costs its switches next to nothing. A veth pair costs more than the switching does, and a
spilled packet crosses three where any other crosses one. Only for use inside the sandbox.
"""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rulecache.lab.children import LabError
from rulecache.lab.network import Network
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.topology import Port, Topology

SOCKETS, AF_XDP, DPDK = DATAPATHS = ("packet sockets", "AF_XDP", "DPDK")

_DPDK_SWITCH = Path("/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk")
_DPDK_PACKAGES = "openvswitch-switch-dpdk '^librte-mempool-ring[0-9]+$' '^librte-net-virtio[0-9]+$'"
_WITHOUT_HUGE_PAGES = "--no-huge --legacy-mem -m 2048 --no-pci --no-shconf --no-telemetry"


def check_datapaths() -> None:
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("this benchmark needs two cores")
    drivers = [any(Path("/usr/lib").glob(f"*/librte_{name}.so.*")) for name in ("mempool_ring", "net_virtio")]
    if not (_DPDK_SWITCH.exists() and all(drivers)):
        sys.exit(f"this benchmark needs DPDK: apt-get install --no-install-recommends {_DPDK_PACKAGES}")


@contextmanager
def network_on(datapath: str, topology: Topology, capacity: int) -> Iterator[Network]:
    """`capacity` limits table 0 of each switch. A software switch has its rules in table 1."""
    if datapath == DPDK:
        folder = Path(tempfile.mkdtemp())
        (folder / "ovs-vswitchd").symlink_to(_DPDK_SWITCH)
        os.environ.update(PATH=f"{folder}:{os.environ['PATH']}", RUNTIME_DIRECTORY=str(folder))
    with OpenVSwitch() as ovs:
        ovs.appctl("upcall/enable-megaflows")  # as Open vSwitch comes. No table changes under the traffic
        if datapath == DPDK:
            options = "dpdk-init=true", f'dpdk-extra="{_WITHOUT_HUGE_PAGES}"', "per-port-memory=true"
            options += (f"pmd-cpu-mask={1 << max(os.sched_getaffinity(0)):x}",)
            ovs.vsctl("set", "Open_vSwitch", ".", *(f"other_config:{option}" for option in options))
        network = Network(topology, ovs, capacity)
        if datapath != SOCKETS:
            for port, settings in _interfaces(datapath, topology, ovs.folder):
                ovs.vsctl("set", "Interface", port.interface, *settings)
        if errors := ovs.interface_errors():
            raise LabError(f"Open vSwitch cannot use {datapath} here: {errors}")
        yield network


def give_forwarding_a_core(ovs: OpenVSwitch) -> None:
    """All else in the sandbox, the sender and the controller too, shares the other cores."""
    cores = os.sched_getaffinity(0)
    threads = {int(task.name): task for task in Path("/proc").glob("[0-9]*/task/*")}
    pollers = {thread for thread, task in threads.items() if _name(task).startswith("pmd-")}
    for thread in threads:
        with suppress(ProcessLookupError):
            forwards = thread in (pollers or {ovs.pid})
            os.sched_setaffinity(thread, {max(cores)} if forwards else cores - {max(cores)})


def _name(task: Path) -> str:
    try:
        return (task / "comm").read_text()
    except OSError:  # it has just ended
        return ""


def _interfaces(datapath: str, topology: Topology, folder: Path) -> Iterator[tuple[Port, list[str]]]:
    """With DPDK, a cable between two switches is a pair of rings in shared memory (vhost-user)."""
    af_xdp = ["type=afxdp" if datapath == DPDK else "type=afxdp-nonpmd", "options:xdp-mode=generic"]
    for number, (near, far) in enumerate(topology.cables):
        ends = [port for port in (near, far) if port.node in topology.switches]
        if datapath == DPDK and len(ends) == 2:
            path = folder / f"cable{number}"
            device = f"net_virtio_user{number},path={path},server=1,queue_size=1024"
            yield near, ["type=dpdkvhostuserclient", f"options:vhost-server-path={path}"]
            yield far, ["type=dpdk", f"options:dpdk-devargs={device}"]
        else:
            yield from ((port, af_xdp) for port in ends)
