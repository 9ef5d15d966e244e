"""Loss-free packets a second of all-miss traffic, by packet-in and by software switch. Needs root."""

from __future__ import annotations

import time
from pathlib import Path

from benchmarks.common import ROOT, Targets
from rulecache.lab.children import LabError, wait_until
from rulecache.lab.network import Network
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.packets import build_frame
from rulecache.lab.process import ControllerProcess
from rulecache.lab.sandbox import check_machine, network_of, run_sealed
from rulecache.lab.taps import Tap
from rulecache.lab.topology import read_topology
from rulecache.table.fields import IPV4, UDP, make_header

TOPOLOGIES = ROOT / "topologies"
SECONDS, TRIES, BURST = 0.5, 3, 8
RATES = [round(2500 * 2 ** (step / 2), -2) for step in range(14)]
H1, H2 = 0xC6120101, 0xC6120201  # 198.18.1.1 and 198.18.2.1
FRAMES = [
    build_frame(
        make_header(
            eth_dst=2, eth_type=IPV4, ip_proto=UDP, ipv4_src=H1, ipv4_dst=H2, udp_src=port, udp_dst=9
        ),
        bytes(18),
    )
    for port in range(1024, 1024 + 64)
]
# With this alpha the policy never installs, so every packet is a miss.
MODES: dict[str, dict[str, object]] = {
    "packet-in": {"capacity": 18, "alpha": 1_000_000},
    "spill": {"config": TOPOLOGIES / "spill.toml", "alpha": 1_000_000},
}


def offer(tap: Tap, receiver: int, rate: float) -> tuple[float, int]:
    """The rate that the sender reached, and the packets lost."""

    def received() -> int:
        return int(Path(f"/proc/{receiver}/net/dev").read_text().split("h2-eth0:")[1].split()[1])

    count, before, began = int(rate * SECONDS), received(), time.perf_counter()
    for number in range(count):
        if number % BURST == 0 and (early := began + number / rate - time.perf_counter()) > 0:
            time.sleep(early)
        tap.socket.send(FRAMES[number % len(FRAMES)])
    reached = count / (time.perf_counter() - began)
    wait_until(lambda: received() - before >= count, 0.3)
    return reached, count - (received() - before)


def loss_free(tap: Tap, receiver: int) -> float:
    """The highest rate with a try that lost nothing. The climb ends after two rates without one."""
    offer(tap, receiver, 500)  # so that the datapath has seen every flow
    best, failures = 0.0, 0
    for rate in RATES:
        for _ in range(TRIES):
            reached, lost = offer(tap, receiver, rate)
            print(f"  offered {rate:,.0f}, sent {reached:,.0f} a second, lost {lost}", flush=True)
            if not lost:
                best, failures = max(best, reached), 0
                break
        else:
            failures += 1
            if failures == 2:
                break
    return best


def measure(mode: str) -> float:
    topology = read_topology(str(TOPOLOGIES / "spill.py"))
    with OpenVSwitch() as ovs:
        network = Network(topology, ovs, 18)
        with network_of(network.mininet["h1"].pid):
            tap = Tap("h1-eth0")
        receiver = network.mininet["h2"].pid
        if mode == "hits":
            ovs.ofctl("add-flows", "s1", TOPOLOGIES / "spill.flows")
            return loss_free(tap, receiver)
        with ControllerProcess(TOPOLOGIES / "spill.flows", MODES[mode]) as process:
            for switch in topology.switches if mode == "spill" else ["s1"]:
                queue = ("connection_mode=out-of-band", "controller_queue_size=512")
                ovs.vsctl("set-controller", switch, process.target, "--", "set", "Controller", switch, *queue)
            sign = "watch_port:8" if mode == "spill" else "CONTROLLER"
            if not wait_until(
                lambda: sign in ovs.ofctl("dump-flows", "s1") + ovs.ofctl("dump-groups", "s1"), 20
            ):
                raise LabError(f"the switches were not set up:\n{process.log()}")
            time.sleep(0.5)
            best = loss_free(tap, receiver)
            (status,) = process.status()["switches"]
            if status["hits"] or (mode == "spill" and status["spill"]["spilled"] < 0.99 * status["misses"]):
                raise LabError(f"not all packets went by {mode}: {status}")
            return best


def main() -> None:
    targets = Targets()
    check_machine()
    rates = {}
    for mode in (*MODES, "hits"):
        rates[mode] = run_sealed(lambda _, mode=mode: measure(mode), print)
        print(f"{mode}: {rates[mode]:,.0f} packets a second without loss", flush=True)
    if not rates["packet-in"]:
        raise SystemExit("packet-in lost packets at every rate; is the machine busy?")
    targets.at_least("software switch over packet-in", rates["spill"] / rates["packet-in"], 3)
    targets.finish()


if __name__ == "__main__":
    main()
