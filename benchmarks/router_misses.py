"""All-miss traffic through a router's kernel and by packet-in: loss-free rate and processor time. Needs root.

The switch, the routes and the rewrite are the same for both. The traffic and the bisection are spill.py's.
"""

from __future__ import annotations

import argparse
import os
import statistics
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from benchmarks import spill
from benchmarks.common import Targets
from benchmarks.datapaths import give_forwarding_a_core
from benchmarks.router_table import show_load
from rulecache.lab.children import LabError, wait_until
from rulecache.lab.process import ControllerProcess
from rulecache.lab.router.network import BRIDGE, TWINS, RouterLab
from rulecache.lab.router.stream import frame_to
from rulecache.lab.sandbox import check_machine, run_sealed

PACKET_IN, KERNEL = "packet-in", "kernel"
NOBODY = "02:00:00:00:00:ff"  # as every next hop's address, so that the hosts only count
NEVER_INSTALLS = {"capacity": 100, "alpha": 1_000_000}
TIMED_SECONDS, TIMED_RUNS = 2, 5


class Figures(NamedTuple):
    loss_free: dict[str, float]
    timed_at: float  # packets a second
    microseconds: float  # a packet
    at_own_rate: float  # the same at its own loss-free rate, where the switch loops less between packets


class Traffic(spill.Traffic):
    def __init__(self, lab: RouterLab) -> None:
        self._network = self._lab = lab
        self._tap = lab.hosts[1].tap()
        self._frames = [frame_to(lab, 1, str(to), bytes(18)) for to, _ in spill.ROUTES]

    def microseconds(self, rate: float, pids: list[int]) -> float:
        """For each packet that arrived. The kernel's forwarding runs in the switch's thread."""
        self._offer(spill.KNOWN_DESTINATIONS, spill.KNOWN_DESTINATIONS, 10_000)
        began, before, machine = list(map(_seconds_run, pids)), self._received(), _softirq_seconds()
        self._offer(spill.KNOWN_DESTINATIONS, int(rate * TIMED_SECONDS), rate)
        spent = [_seconds_run(pid) - earlier for pid, earlier in zip(pids, began)]
        spent.append(_softirq_seconds() - machine)
        each = [1e6 * seconds / sum((self._received() - before).values()) for seconds in spent]
        print(
            "  switch {:.1f}, controller {:.1f}, ksoftirqd {:.1f} microseconds a packet".format(*each),
            flush=True,
        )
        return sum(each)

    def _received(self) -> Counter[int]:
        counts: Counter[int] = Counter()
        for port in spill.PORTS:
            with self._lab.hosts[port].inside():
                devices = Path("/proc/thread-self/net/dev").read_text()
            counts[port] = int(devices.split("eth0:")[1].split()[0]) // spill.FRAME_BYTES
        return counts


def _seconds_run(pid: int) -> float:
    return time.clock_gettime(
        ~pid << 3 | 2
    )  # the process's processor-time clock, as clock_getcpuclockid has it


def _softirq_seconds() -> float:
    """Of the threads that take over when the kernel puts work off. The sandbox's /proc does not show them."""
    return sum(int(os.pread(file, 100, 0).split()[0]) for file in _SOFTIRQ_THREADS) / 1e9


_SOFTIRQ_THREADS: list[int] = []


def _open_softirq_threads() -> None:
    for pid in range(2, 1000):  # they start with the machine
        name = Path(f"/proc/{pid}/comm")
        if name.exists() and name.read_text().startswith("ksoftirqd/"):
            _SOFTIRQ_THREADS.append(os.open(name.with_name("schedstat"), os.O_RDONLY))


def measure(path: str, af_xdp: bool, timed_at: float | None) -> Figures:
    with RouterLab(TWINS, (1500,) * 4) as lab:
        lab.ovs.appctl("upcall/enable-megaflows")  # as Open vSwitch comes. No table changes under the traffic
        for port in lab.ovs.vsctl("list-ports", BRIDGE).split() if af_xdp else ():
            lab.ovs.vsctl("set", "Interface", port, "type=afxdp-nonpmd", "options:xdp-mode=generic")
        if errors := lab.ovs.interface_errors():
            raise LabError(f"Open vSwitch cannot use its ports: {errors}")
        for number, link in lab.links.items():
            for node, interface in (lab.router, link.interface), (lab.hosts[number], "eth0"):
                node.sysctl({f"ipv6.conf.{interface}.disable_ipv6": 1})  # whose chatter would be counted
            lab.router.ip(f"neigh replace {link.host(4)} dev {link.interface} lladdr {NOBODY} nud permanent")
        lab.router.ip(*(f"route add {to} via {lab.links[port].host(4)}" for to, port in spill.ROUTES))
        options = {**lab.options, **NEVER_INSTALLS, **({"kernel_ports": None} if path == PACKET_IN else {})}
        with ControllerProcess(None, options) as process:
            queue = "connection_mode=out-of-band", "controller_queue_size=512"
            lab.ovs.vsctl("set-controller", BRIDGE, process.target, "--", "set", "Controller", BRIDGE, *queue)
            sign = "CONTROLLER" if path == PACKET_IN else "hard_timeout"
            if not wait_until(lambda: sign in lab.ovs.ofctl("dump-flows", BRIDGE), 120, 0.5):
                raise LabError(f"the switch was not set up:\n{process.log()}")
            traffic = Traffic(lab)
            give_forwarding_a_core(lab.ovs)
            rates = {workload: traffic.loss_free(workload) for workload in spill.WORKLOADS}
            if not (rate := timed_at or rates[spill.KNOWN]):
                raise LabError("packet-in lost packets at every rate; is the machine busy?")
            pids, own = [lab.ovs.pid, process.pid], rates[spill.KNOWN] or rate
            spent = {
                each: statistics.median(traffic.microseconds(each, pids) for _ in range(TIMED_RUNS))
                for each in {rate, own}
            }
            (status,) = process.status()["switches"]
            if status["hits"] or bool(lab.router.forwarded()) != (path == KERNEL):
                raise LabError(f"not all packets went by {path}: {status}\n{process.log()}")
            return Figures(rates, rate, spent[rate], spent[own])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--af-xdp", action="store_true", help="for the switch's ports, not packet sockets")
    af_xdp = parser.parse_args().af_xdp
    targets = Targets()
    check_machine()
    _open_softirq_threads()
    packet_in = run_sealed(lambda _: measure(PACKET_IN, af_xdp, None), print)
    kernel = run_sealed(lambda _: measure(KERNEL, af_xdp, packet_in.timed_at), print)
    for path, figures in (PACKET_IN, packet_in), (KERNEL, kernel):
        for workload, rate in figures.loss_free.items():
            print(f"{path}, {workload}: {rate:,.0f} packets a second")
        print(
            f"{path}, at {figures.timed_at:,.0f} a second: {figures.microseconds:.1f} microseconds a packet"
        )
    print(f"{KERNEL}, at its own loss-free rate: {kernel.at_own_rate:.1f} microseconds a packet")
    for workload, rate in packet_in.loss_free.items():
        targets.at_least(f"kernel over packet-in, {workload}", kernel.loss_free[workload] / max(rate, 1), 1)
    targets.at_most(
        "kernel over packet-in, processor time", kernel.microseconds / packet_in.microseconds, 0.5
    )
    show_load()
    targets.finish()


if __name__ == "__main__":
    main()
