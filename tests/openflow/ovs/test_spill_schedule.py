"""A seeded schedule of faults and route edits under spilled traffic, on real Open vSwitch.

A packet may be lost. If it arrives, its port must be that of a table which is no older than the last one
acknowledged when it was sent. `FULL_MATRIX=1` runs more and longer schedules.
"""

import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address, IPv4Network
from random import Random

import pytest

from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.table.fields import IPV4, UDP, make_header
from tests.support.api import change, put
from tests.support.dummy import serial
from tests.support.spill_rig import LINKS, NET, spilling_routes

SEEDS, STEPS = (range(6), 150) if os.environ.get("FULL_MATRIX") else ([0], 24)
NETS = sorted({f"198.18.{n >> bits << bits}.0/{24 - bits}" for n in range(32) for bits in (0, 2, 4)})


def port_of(routes, address):
    holding = [net for net in map(IPv4Network, routes) if IPv4Address(address) in net]
    return routes[str(max(holding, key=lambda net: net.prefixlen))] if holding else 8


class Schedule:
    def __init__(self, rig, routes, seed):
        self.rig, self.rng = rig, Random(seed)
        self.tables, self.acknowledged = [routes], 0
        self.done = False

    def traffic(self):
        rng, bridge, under_way, tally = Random(0), self.rig.bridge, {}, Counter()
        deadline = time.monotonic() + 600
        while not self.done and time.monotonic() < deadline:
            for _ in range(16):
                to, tally["sent"] = NET | int(32 * rng.random() ** 3) << 8, tally["sent"] + 1
                header = make_header(
                    eth_type=IPV4, ip_proto=UDP, ipv4_src=NET + rng.randrange(64), ipv4_dst=to
                )
                frame = build_frame(header, bytes(20) + tally["sent"].to_bytes(4, "big"))
                under_way[serial(frame)] = frame, to, self.acknowledged
                bridge.send([(1, frame)])
            while arrived := bridge.receive(0.005):
                for port, frame in arrived:
                    sent, to, oldest = under_way.pop(serial(frame), (None, NET, 0))
                    is_right = frame == sent and any(
                        port == port_of(each, to) for each in self.tables[oldest:]
                    )
                    tally["right" if is_right else "wrong"] += 1
        return tally

    def _next_table(self):
        routes = dict(self.tables[-1])
        for net in self.rng.sample(NETS, 8):
            routes[net] = self.rng.randint(2, 7)
        for net in self.rng.sample(sorted(routes), 5):
            del routes[net]
        self.tables.append(routes)
        return self.tables[-2], routes

    def _answered(self, status, ack):
        assert status == 200 and not ack["lagging"], (ack, self.rig.process.log())
        if not ack["disconnected"]:
            self.acknowledged = len(self.tables) - 1

    def edit(self):
        old, new = self._next_table()
        adds = [f"{net} {port}" for net, port in new.items()]
        self._answered(*change(self.rig.process, add=adds, delete=sorted(old.keys() - new.keys())))

    def replace(self):
        text = "".join(f"{net} {port}\n" for net, port in self._next_table()[1].items())
        self._answered(*put(self.rig.process, text.encode()))

    def kill_the_controller(self):
        process = self.rig.process
        process.stop(signal.SIGKILL)
        process.start()
        assert wait_until(lambda: process.status()["switches"], 10)

    def reconnect(self):
        bridge = self.rng.choice([self.rig.bridge, *self.rig.software])
        self.rig.ovs.appctl("bridge/reconnect", bridge.name)

    def empty_a_software_switch(self):
        self.rig.ovs.ofctl("del-flows", self.rng.choice(self.rig.software).name)

    def flap(self):
        link = f"{self.rig.bridge.name}s{self.rng.choice(LINKS)}"
        self.rig.ovs.appctl("netdev-dummy/set-admin-state", link, "down")
        self.edit()
        self.rig.ovs.appctl("netdev-dummy/set-admin-state", link, "up")

    def run(self):
        faults = (
            self.replace,
            self.kill_the_controller,
            self.reconnect,
            self.empty_a_software_switch,
            self.flap,
        )
        steps = [*faults, *[self.edit] * 7] * (STEPS // 12)
        for step in self.rng.sample(steps, len(steps)):
            step()
            time.sleep(self.rng.random() * 0.3)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_packet_goes_the_wrong_way(ovs, tmp_path, seed):
    routes = dict.fromkeys(NETS[::2], 2)
    options = {"state": tmp_path / "state", "spill_samples": 200, "alpha": 2}
    options["policy"] = ("adaptive", "bucketing-bypass")[seed % 2]
    with spilling_routes(ovs, tmp_path, routes, **options) as rig, ThreadPoolExecutor(1) as pool:
        schedule = Schedule(rig, routes, seed)
        traffic = pool.submit(schedule.traffic)
        try:
            schedule.run()
        finally:
            schedule.done = True
        tally = traffic.result()
        print(f"\n{dict(tally)}, lost {tally['sent'] - tally['right'] - tally['wrong']}")
        assert tally["wrong"] == 0 and tally["right"] > tally["sent"] / 2
        rig.await_serving(*rig.software)
