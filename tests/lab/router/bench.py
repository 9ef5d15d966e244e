"""A router lab as the checks see it. It lives in the sandbox, and the same check runs on every kind."""

import json
import select
import socket
import time
from contextlib import contextmanager
from functools import partial
from ipaddress import ip_network
from typing import NamedTuple

from rulecache.lab.children import wait_until
from rulecache.lab.router.network import ALONE, BRIDGE, RouterLab
from rulecache.lab.router.nodes import FAMILIES
from tests.lab.router.frames import datagram, family_of, framed, is_housekeeping, without_chance
from tests.lab.router.occupancy import Occupancy
from tests.support.controllers import BRISK, RYU_MANAGER

MTUS = (1500, 1500, 1500, 1300)
PATIENCE = 20  # seconds
NEAR = {4: ip_network("198.18.128.0/17"), 6: ip_network("2001:db8:1::/48")}  # routed to host 1
_NEVER_CACHE = {"policy": "tc", "alpha": 10**6}
_FENCE_PORT, _FENCE = 7, b"the fence"


class Kind(NamedTuple):
    wiring: str = ALONE
    is_warm: bool = False
    extensions: bool = True
    framework: str = "os-ken"

    def __str__(self):
        words = self.wiring, "warm" if self.is_warm else "cold", "plain" * (not self.extensions)
        return "-".join(filter(None, (*words, "ryu" * (self.framework == "ryu"))))


class Bench:
    def __init__(self, lab, kind):
        self.lab, self.kind = lab, kind
        self.router, self.hosts, self.links = lab.router, lab.hosts, lab.links
        self.taps = {number: host.tap() for number, host in self.hosts.items()}
        self._fences = {
            number: (
                _bound(host, self.links[number].host(4)),
                _bound(self.router, self.links[number].router(4)),
            )
            for number, host in self.hosts.items()
        }
        self._fenced = 0
        self.occupancy = None
        if lab.has_switch:
            lab.ovs.vsctl("add", "Bridge", BRIDGE, "protocols", "OpenFlow10")  # which its reports come in
            self.occupancy = Occupancy(lab.ovs.folder / f"{BRIDGE}.mgmt")

    def start(self, capacity, **options):
        self.capacity = capacity
        if self.lab.has_switch:
            options = {**BRISK, "capacity": capacity, "extensions": self.kind.extensions, **options}
            policy = {} if self.kind.is_warm else _NEVER_CACHE
            self.lab.start_controller({**options, **policy}, self.kind.framework, RYU_MANAGER)
        for family in FAMILIES:
            self.route(NEAR[family], 1)
        self.meet(*self.links)

    def meet(self, *numbers):
        """The router and these hosts learn each other's MAC addresses."""
        for number in numbers:
            for family in FAMILIES:
                ping = partial(
                    self.router.run, "ping", "-c1", "-W0.3", self.links[number].host(family), check=False
                )
                self.eventually(lambda ping=ping: "bytes from" in ping(), f"an answer from host {number}")

    def route(self, network, number):
        self.router.ip(f"route replace {network} via {self.links[number].host(network.version)}")

    def exchange(self, number, frames, expect=0, among=None):
        """Sends frames from a host. Gives what the hosts got because of them, as sorted (host, frame).

        It waits for `expect` frames, and then until the switch and the kernel have nothing left to send.
        """
        self._arrived()
        for frame in frames:
            self.taps[number].socket.send(frame)
        got, deadline = [], time.monotonic() + PATIENCE / 4
        while len(got) < expect and time.monotonic() < deadline:
            select.select([tap.socket for tap in self.taps.values()], [], [], 0.1)
            got += self._arrived()
        for each in (number, *(among or self.links)):
            self._fence(each)
        return sorted(got + self._arrived())

    def send(self, source, destination, number=1, expect=0, **fields):
        frame = framed(self.links[number], datagram(str(source), str(destination), **fields))
        return self.exchange(number, [frame], expect)

    def warm(self, *flows, ports=(5000,)):
        """Each flow is the host that sends it, a source and a destination."""
        batches = {}
        for number, source, destination in flows:
            packets = (datagram(str(source), str(destination), port) for port in ports)
            batches.setdefault(number, []).extend(framed(self.links[number], packet) for packet in packets)

        def is_warm():
            before = self.router.forwarded()
            got = sum(len(self.exchange(number, frames)) for number, frames in batches.items())
            return got >= len(flows) * len(ports) and self.router.forwarded() == before

        if self.kind.is_warm:
            # Several times in a row, since the policy may still be acting on the misses so far.
            self.eventually(lambda: all(is_warm() and not time.sleep(0.02) for _ in range(3)), "a warm cache")

    def warm_both_ways(self, number, destination):
        source = self.links[1].host(family_of(str(destination)))
        self.warm((1, source, destination), (number, destination, source))

    @contextmanager
    def by_the_cache(self, if_warm=True):
        """The block's packets pass the kernel by if the cache is warm, and go through it if not."""
        before = self.router.forwarded()
        yield
        forwarded = self.router.forwarded() - before
        assert (forwarded == 0) == (self.kind.is_warm and if_warm), f"forwarded {forwarded}\n{self.state()}"

    def eventually(self, condition, what, patience=PATIENCE):
        assert wait_until(condition, patience), f"waited in vain for {what}\n{self.state()}"

    def state(self):
        if not self.lab.has_switch:
            return ""
        return self.lab.ovs.ofctl("dump-flows", BRIDGE, "--no-stats") + self.lab.controller.log()

    def audit(self):
        """The switch has never been over its capacity, and the controller can prove it right."""
        if not self.lab.has_switch:
            return
        self.eventually(lambda: len(self.occupancy.read().entries) == self.lab.entries(), "the same count")
        assert self.occupancy.peak <= self.capacity + 1
        report = json.loads(self.lab.controller.get("/api/v1/verify"))
        assert report["verdict"] == "agrees", report
        assert "Traceback" not in self.lab.controller.log(), self.lab.controller.log()

    def _arrived(self):
        if self.occupancy:
            self.occupancy.read()
        return [
            (number, without_chance(frame))
            for number, tap in self.taps.items()
            for frame in tap.frames()
            if is_traffic(frame)
        ]

    def _fence(self, number):
        """A datagram to the router and one back. They queue behind all that is under way on this link."""
        host, router = self._fences[number]
        for sender, receiver in (host, router), (router, host):
            self._fenced += 1
            word, deadline = b"%s %d" % (_FENCE, self._fenced), time.monotonic() + PATIENCE
            sender.sendto(word, receiver.getsockname())
            while not (ready := select.select([receiver], [], [], 0.2)[0]) or receiver.recv(99) != word:
                assert time.monotonic() < deadline, f"link {number} is dead\n{self.state()}"
                if not ready:
                    sender.sendto(word, receiver.getsockname())


def is_traffic(frame):
    return not is_housekeeping(frame) and _FENCE not in frame


def _bound(node, address):
    with node.inside():
        endpoint = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    endpoint.bind((address, _FENCE_PORT))
    return endpoint


@contextmanager
def standing(kind):
    with RouterLab(kind.wiring, MTUS) as lab:
        yield Bench(lab, kind)
