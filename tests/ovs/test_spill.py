"""Misses through software switches, on real Open vSwitch. A bridge with the full table gives the answers."""

import re
from collections import Counter
from contextlib import contextmanager
from random import Random

import pytest

from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.table.fields import IPV4, IPV6, TCP, UDP, make_header
from tests.support.api import change, put
from tests.support.controllers import assert_forwards_like_the_full_table, controller, counters
from tests.support.dummy import BATCH, Bridge, reference_answers, serial
from tests.support.scenarios import Scenario, match_of
from tests.support.traffic import make_packets

LINKS = (21, 22)
RESERVED = 8 + 2 * 9
CAPACITY = RESERVED + 8
NET = 198 << 24 | 18 << 16
FLOWS = [
    "priority=90,in_port=2,ip,nw_dst=198.18.1.0/24,actions=output:7",
    "priority=80,dl_vlan=3,actions=output:6",
    "priority=70,vlan_tci=0x0000/0x1fff,tcp,tp_dst=22,actions=mod_tp_dst:2222,in_port",
    "priority=60,udp,nw_dst=198.18.2.0/24,actions=drop",
    "priority=50,ipv6,actions=dec_ttl,output:1",
    *(
        f"priority=20,ip,nw_dst=198.18.{n}.0/24,actions=mod_dl_dst:02:00:00:00:00:{n:02x},dec_ttl,{n % 8 + 1}"
        for n in range(40)
    ),
    "priority=10,ip,nw_dst=198.18.0.0/16,actions=mod_nw_dst:198.19.0.1,output:2",
]
MATCHES = [
    *(match_of([("eth_type", IPV4), ("ipv4_dst", NET | n << 8, 0xFFFFFF00)]) for n in range(44)),
    *(match_of([("in_port", n), ("eth_type", IPV4), ("ipv4_dst", NET | 257)]) for n in (1, 2, 3)),
    *(match_of([("vlan_vid", 0x1000 | n)]) for n in (1, 3)),
    match_of([("eth_type", IPV4), ("ip_proto", TCP), ("tcp_dst", 22)]),
    match_of([("eth_type", IPV4), ("ip_proto", UDP), ("ipv4_dst", NET | 513)]),
    match_of([("eth_type", IPV6)]),
]
DEFAULT = "priority=0,actions=output:8"


class Rig:
    def __init__(self, ovs, process, bridge, software):
        self.ovs, self.process, self.bridge, self.software = ovs, process, bridge, software

    def spill(self):
        return counters(self.process, self.bridge)["spill"]

    def await_serving(self, *software):
        def done():
            leaving = sum("group:" in flow for flow in self.bridge.flows())
            return self.spill()["serving"] == [each.dpid for each in software] and leaving == 8 * bool(
                software
            )

        assert wait_until(done, 15), (self.spill(), self.process.log())

    def check(self, flows, packets):
        answers = reference_answers(self.ovs, flows, packets)
        assert_forwards_like_the_full_table(self.process, self.bridge, packets, answers)

    def admitted(self, software):
        return int(
            re.search(r"packet_count=(\d+)", self.ovs.ofctl("dump-aggregate", software.name, "table=0"))[1]
        )

    def during(self, event, packets):
        """What came out, by serial number, with the event in the middle of the traffic."""
        out = []
        for start in range(0, len(packets), BATCH):
            self.bridge.send(packets[start : start + BATCH])
            if start == 2 * BATCH:
                event()
            while arrived := self.bridge.receive(0.02):
                out += arrived
        while arrived := self.bridge.receive(0.4):
            out += arrived
        got = {serial(frame): [] for _, frame in packets}
        for port, frame in sorted(out):
            got[serial(frame)].append((port, frame))
        return got


@contextmanager
def spilling(ovs, rules, framework="os-ken", **options):
    with Bridge(ovs, CAPACITY) as bridge, Bridge(ovs) as first, Bridge(ovs) as second:
        for port, software in zip(LINKS, (first, second)):
            cable = f"{ovs.folder}/{software.name}link"
            for end, stream in ((software, "pstream=punix"), (bridge, "stream=unix")):
                name = f"{end.name}s{port}"
                settings = ("type=dummy", f"ofport_request={port}", f"options:{stream}:{cable}")
                ovs.vsctl("add-port", end.name, name, "--", "set", "Interface", name, *settings)
        options.update(
            spill_port=f"21={first.dpid},22={second.dpid:#x}", spill_for=bridge.dpid, spill_from="1-8"
        )
        scenario = Scenario(rules, {"capacity": CAPACITY, "default": "output:8"}, [], [])
        with controller(scenario, framework, **options) as process:
            for each in (bridge, first, second):
                each.connect(process.target)
            rig = Rig(ovs, process, bridge, (first, second))
            rig.await_serving(first, second)
            yield rig
            assert counters(process, bridge)["errors"] == 0 and "Traceback" not in process.log(), (
                process.log()
            )


@pytest.fixture
def flows_file(tmp_path):
    (tmp_path / "table.flows").write_text("\n".join(FLOWS))
    return tmp_path / "table.flows"


def to_networks(count, networks):
    """UDP packets from port 1, each of a flow of its own."""
    headers = (
        make_header(
            eth_type=IPV4, ip_proto=UDP, ipv4_src=NET + n, ipv4_dst=NET | networks[n % len(networks)] << 8
        )
        for n in range(count)
    )
    return [(1, build_frame(header, bytes(20) + n.to_bytes(4, "big"))) for n, header in enumerate(headers)]


@pytest.mark.parametrize(("framework", "policy"), [("os-ken", "bucketing-bypass"), ("ryu", "adaptive")])
def test_misses_are_shared_out_and_forwarded_like_the_full_table(ovs, flows_file, framework, policy):
    with spilling(ovs, flows_file, framework, policy=policy, audit_interval=0.3) as rig:
        rig.check([*FLOWS, DEFAULT], make_packets(MATCHES, 1500, Random(1)))
        assert wait_until(lambda: rig.spill()["spilled"] == sum(map(rig.admitted, rig.software)) > 500, 5)
        assert min(map(rig.admitted, rig.software)) > 100
        assert counters(rig.process, rig.bridge)["repairs"] == 0


def test_samples_fill_the_cache_and_their_meter_loses_no_packet(ovs, flows_file):
    with spilling(ovs, flows_file, spill_samples=20) as rig:
        rig.check([*FLOWS, DEFAULT], to_networks(900, range(9, 15)))
        assert wait_until(lambda: counters(rig.process, rig.bridge)["hits"] > 0, 5)
        seen = counters(rig.process, rig.bridge)
        assert seen["installs"] > 0 and seen["misses"] == seen["spill"]["spilled"]
        assert seen["capacity"] + seen["spill"]["reserved"] == CAPACITY


def test_a_change_gives_old_or_new_actions_and_only_new_once_acknowledged(ovs, flows_file):
    added = "priority=30,ip,nw_dst=198.18.16.0/20,actions=output:5"
    packets = to_networks(900, range(9, 40))
    old, new = (reference_answers(ovs, [*FLOWS, *more], packets) for more in ([], [added]))
    with spilling(ovs, flows_file) as rig:
        answers = []
        got = rig.during(lambda: answers.append(change(rig.process, add=[added])), packets)
        assert answers[0][0] == 200 and not answers[0][1]["lagging"]
        assert all(got[key] in (old[key], new[key]) for key in got)
        assert all(got[serial(frame)] == new[serial(frame)] for _, frame in packets[3 * BATCH :])
        rig.await_serving(*rig.software)
        assert_forwards_like_the_full_table(rig.process, rig.bridge, packets, new)

        status, body = change(rig.process, add=["priority=99,arp,actions=flood"])
        assert status == 400 and "does not support output to flood" in str(body)
        status, body = put(rig.process, b"ip,actions=output:1\narp,actions=output:1,output:2\n")
        assert status == 400 and "one output a rule" in str(body) and "2" in str(body)
        assert rig.process.status()["rules"] == len(FLOWS) + 1


def test_edited_routes_reach_the_software_switches(ovs, tmp_path):
    (tmp_path / "routes").write_text("198.18.0.0/16 a\n198.18.1.0/24 b\n198.18.2.0/24 b\n")
    (tmp_path / "hops.toml").write_text('[next_hops]\na = "output:2"\nb = "output:3"\nc = "output:4"\n')
    # The policy hears of next to nothing, so the software switches carry the traffic.
    with spilling(
        ovs, tmp_path / "routes", config=tmp_path / "hops.toml", spill_samples=1, alpha=1000
    ) as rig:
        edits = {"add": ["198.18.2.0/24 c", "198.18.4.0/23 b"], "delete": ["198.18.1.0/24"]}
        assert change(rig.process, **edits)[0] == 200
        rig.await_serving(*rig.software)
        ports = {"0.0/16": 2, "2.0/24": 4, "4.0/23": 3}
        flows = [f"priority={net[-2:]},ip,nw_dst=198.18.{net},actions={port}" for net, port in ports.items()]
        rig.check(flows, to_networks(200, range(7)))
        assert wait_until(lambda: rig.spill()["spilled"] > 100, 5)


def test_traffic_moves_off_software_switches_that_fail(ovs, flows_file, record_property):
    packets = to_networks(900, range(9, 15))
    answers = reference_answers(ovs, FLOWS, packets)
    with spilling(ovs, flows_file, spill_samples=1, alpha=1000) as rig:
        first, second = rig.software

        def crash():
            ovs.vsctl("del-controller", first.name)  # which empties its tables too

        def cut():
            ovs.appctl("netdev-dummy/set-admin-state", f"{rig.bridge.name}s22", "down")

        for failure, left in ((crash, [second]), (cut, [])):
            got = rig.during(failure, packets)
            outcomes = Counter(
                "right" if got[k] == answers[k] else "wrong" if got[k] else "lost" for k in got
            )
            record_property(failure.__name__, dict(outcomes))
            print(failure.__name__, dict(outcomes))
            assert outcomes["wrong"] == 0
            rig.await_serving(*left)
            assert_forwards_like_the_full_table(rig.process, rig.bridge, packets, answers)
        first.connect(rig.process.target)
        rig.await_serving(first)
        assert_forwards_like_the_full_table(rig.process, rig.bridge, packets, answers)


def test_a_restart_takes_over_the_spill_entries_or_removes_them(ovs, flows_file):
    with spilling(ovs, flows_file) as rig:
        rig.process.stop()
        flows_file.write_text("ip,actions=output:3")
        rig.process.start()
        assert wait_until(lambda: rig.process.status()["switches"], 10)
        rig.await_serving(*rig.software)
        rig.check(["ip,actions=output:3"], to_networks(100, range(7)))
        rig.process.stop()
        rig.process.options = {"capacity": CAPACITY}
        rig.process.start()
        assert wait_until(lambda: "vlan" not in "".join(rig.bridge.flows()), 10)
