"""Loss-free packets a second of all-miss traffic, by packet-in and by software switch. Needs root.

Each path is measured on each datapath, and the target compares the best of one with the best of the other.
"""

from __future__ import annotations

import argparse
import math
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import IPv4Address, IPv4Network
from itertools import cycle, islice
from pathlib import Path
from random import Random

from benchmarks.common import ROOT, Targets
from benchmarks.datapaths import DATAPATHS, check_datapaths, give_forwarding_a_core, network_on
from rulecache.lab.children import LabError, wait_until
from rulecache.lab.network import Network
from rulecache.lab.packets import build_frame
from rulecache.lab.process import ControllerProcess
from rulecache.lab.sandbox import check_machine, network_of, run_sealed
from rulecache.lab.taps import Tap
from rulecache.lab.topology import read_topology
from rulecache.table.fields import IPV4, UDP, make_header

PACKET_IN, SPILL = PATHS = ("packet-in", "software switch")
KNOWN, NEW = WORKLOADS = ("known destinations", "new destinations")
SECONDS, TRIES, BURST = 1, 3, 16
SLOWEST, FASTEST, PRECISION = 2_000, 1_000_000, 1.04
CAPACITY, PORTS, KNOWN_DESTINATIONS, FRAME_BYTES = 18, (2, 3, 4), 2048, 60
SOURCE = IPv4Address("198.18.1.1")

_rng = Random(1)
ROUTES = [(address, _rng.choice(PORTS)) for address in IPv4Network("198.19.0.0/16")]
_rng.shuffle(ROUTES)


class Traffic:
    """From h1 to the other hosts, which only count: the frames are not for their Ethernet addresses."""

    def __init__(self, network: Network) -> None:
        self._network = network
        with network_of(network.mininet["h1"].pid):
            self._tap = Tap("h1-eth0")
        udp = {"eth_dst": 2, "eth_type": IPV4, "ip_proto": UDP, "ipv4_src": int(SOURCE), "udp_dst": 9}
        self._frames = [build_frame(make_header(**udp, ipv4_dst=int(to)), bytes(18)) for to, _ in ROUTES]

    def loss_free(self, workload: str) -> float:
        """By bisection, as in RFC 2544. A rate passes if one of its tries loses nothing."""
        low, high, best = SLOWEST, FASTEST, 0.0
        while high / low > PRECISION:
            rate = math.sqrt(low * high)
            for _ in range(TRIES):
                reached, lost = self._try(workload, rate)
                print(f"  offered {rate:,.0f}, sent {reached:,.0f} a second, lost {lost:,}", flush=True)
                if not lost:
                    low, best = rate, max(best, reached)
                    break
            else:
                high = rate
        return best

    def _try(self, workload: str, rate: float) -> tuple[float, int]:
        if workload == KNOWN:
            self._offer(KNOWN_DESTINATIONS, KNOWN_DESTINATIONS, 10_000)
            return self._offer(KNOWN_DESTINATIONS, int(rate * SECONDS), rate)
        self._network.ovs.appctl("revalidator/purge")
        return self._offer(len(ROUTES), min(len(ROUTES), int(rate * SECONDS)), rate)

    def _offer(self, destinations: int, count: int, rate: float) -> tuple[float, int]:
        """The rate that the sender reached, and the packets lost."""
        due = Counter(port for _, port in islice(cycle(ROUTES[:destinations]), count))
        frames, send = cycle(self._frames[:destinations]), self._tap.socket.send
        before, began = self._received(), time.perf_counter()
        for sent in range(0, count, BURST):
            if (early := began + sent / rate - time.perf_counter()) > 0:
                time.sleep(early)
            for frame in islice(frames, min(BURST, count - sent)):
                send(frame)
        reached = count / (time.perf_counter() - began)
        time.sleep(0.05)
        in_time = self._received() - before  # what comes later stood in a queue that was still growing
        after = None
        while after != (after := self._received()):
            time.sleep(0.1)
        if after - before - due:
            raise LabError(f"the hosts were due {dict(due)} and got {dict(after - before)}")
        return reached, sum((due - in_time).values())

    def _received(self) -> Counter[int]:
        counts: Counter[int] = Counter()
        for port in PORTS:
            devices = Path(f"/proc/{self._network.mininet[f'h{port}'].pid}/net/dev").read_text()
            counts[port] = int(devices.split(f"h{port}-eth0:")[1].split()[0]) // FRAME_BYTES
        return counts


@contextmanager
def serving(network: Network, path: str) -> Iterator[None]:
    folder, ovs = Path(tempfile.mkdtemp()), network.ovs
    (folder / "routes").write_text("".join(f"{address}/32 h{port}\n" for address, port in ROUTES))
    (folder / "hops.toml").write_text("[next_hops]\n" + "".join(f'h{n} = "output:{n}"\n' for n in PORTS))
    # With this alpha the policy never installs, so every packet is a miss.
    options = {"config": folder / "hops.toml", "capacity": CAPACITY, "alpha": 1_000_000}
    if path == SPILL:
        options |= {"spill_for": 1, "spill_from": "1-4", "spill_port": "7=2,8=3"}
    with ControllerProcess(folder / "routes", options) as process:
        for switch in network.topology.switches if path == SPILL else ["s1"]:
            queue = ("connection_mode=out-of-band", "controller_queue_size=512")
            ovs.vsctl("set-controller", switch, process.target, "--", "set", "Controller", switch, *queue)

        def is_ready() -> bool:
            found = ovs.ofctl("dump-flows", "s1") + ovs.ofctl("dump-groups", "s1")
            signs = ("output:7", "output:8", "group:") if path == SPILL else ("CONTROLLER",)
            return all(sign in found for sign in signs)

        if not wait_until(is_ready, 120, 0.5):
            raise LabError(f"the switches were not set up:\n{process.log()}")
        yield
        (status,) = process.status()["switches"]
        if status["hits"] or (path == SPILL and status["spill"]["spilled"] != status["misses"]):
            raise LabError(f"not all packets went by {path}: {status}\n{process.log()}")


def measure(datapath: str, path: str) -> dict[str, float]:
    topology = read_topology(str(ROOT / "topologies" / "spill.py"))
    with network_on(datapath, topology, CAPACITY) as network, serving(network, path):
        traffic = Traffic(network)
        give_forwarding_a_core(network.ovs)
        return {workload: traffic.loss_free(workload) for workload in WORKLOADS}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    targets = Targets()
    check_machine()
    check_datapaths()
    best: Counter[tuple[str, str]] = Counter()
    for datapath in DATAPATHS:
        for path in PATHS:
            for workload, rate in run_sealed(lambda _, d=datapath, p=path: measure(d, p), print).items():
                print(f"{path} on {datapath}, {workload}: {rate:,.0f} packets a second", flush=True)
                best[path, workload] = max(best[path, workload], rate)
    if not all(best.values()):
        raise SystemExit("a path lost packets at every rate; is the machine busy?")
    print(f"software switch over packet-in, {NEW}: {best[SPILL, NEW] / best[PACKET_IN, NEW]:.2f}")
    targets.at_least(
        f"software switch over packet-in, {KNOWN}", best[SPILL, KNOWN] / best[PACKET_IN, KNOWN], 3
    )
    targets.finish()


if __name__ == "__main__":
    main()
