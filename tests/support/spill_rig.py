"""A caching bridge and two software switches on the dummy datapath, with a table for them."""

import re
from contextlib import contextmanager

from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.table.fields import IPV4, IPV6, TCP, UDP, make_header
from tests.support.controllers import assert_forwards_like_the_full_table, controller, counters
from tests.support.dummy import BATCH, PORTS, Bridge, reference_answers, serial
from tests.support.scenarios import Scenario, match_of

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
UNCACHED = {"spill_samples": 1, "alpha": 1000}
DEFAULT = "priority=0,actions=output:8"


class Rig:
    def __init__(self, ovs, process, bridge, software, patience):
        self.ovs, self.process, self.bridge, self.software = ovs, process, bridge, software
        self.patience = patience
        self.may_err = False

    def spill(self):
        return counters(self.process, self.bridge)["spill"]

    def await_states(self, *states):
        def seen():
            return tuple(each["state"] for each in self.spill()["software"])

        assert wait_until(lambda: seen() == states, self.patience), (seen(), self.process.log())

    def await_serving(self, *software):
        def done():
            leaving = sum("group:" in flow for flow in self.bridge.flows())
            return self.spill()["serving"] == [each.dpid for each in software] and leaving == 8 * bool(
                software
            )

        assert wait_until(done, self.patience), (self.spill(), self.process.log())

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
def spilling(ovs, rules, framework="os-ken", room=CAPACITY, patience=15, **options):
    with Bridge(ovs, room) as bridge, Bridge(ovs) as first, Bridge(ovs) as second:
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
            bridge.connect(process.target)
            for each in first, second:
                ovs.vsctl(
                    "set-controller",
                    each.name,
                    process.target,
                    "--",
                    "set",
                    "Controller",
                    each.name,
                    "max_backoff=1000",
                )
            rig = Rig(ovs, process, bridge, (first, second), patience)
            rig.await_serving(first, second)
            yield rig
            assert counters(process, bridge)["errors"] == 0 or rig.may_err, process.log()
            assert "Traceback" not in process.log()


def to_networks(count, networks):
    """UDP packets from port 1, each of a flow of its own."""
    headers = (
        make_header(
            eth_type=IPV4, ip_proto=UDP, ipv4_src=NET + n, ipv4_dst=NET | networks[n % len(networks)] << 8
        )
        for n in range(count)
    )
    return [(1, build_frame(header, bytes(20) + n.to_bytes(4, "big"))) for n, header in enumerate(headers)]


def write_flows(folder):
    (folder / "table.flows").write_text("\n".join(FLOWS))
    return folder / "table.flows"


def spilling_routes(ovs, folder, routes, **options):
    """Next hop N is port N. The policy hears of next to nothing, so all traffic is spilled."""
    (folder / "routes").write_text("".join(f"{route} {port}\n" for route, port in routes.items()))
    (folder / "hops.toml").write_text("[next_hops]\n" + "".join(f'{n} = "output:{n}"\n' for n in PORTS))
    return spilling(ovs, folder / "routes", config=folder / "hops.toml", **{**UNCACHED, **options})


def route_flows(routes):
    flows = [f"priority={int(route[-2:])},ip,nw_dst={route},actions={port}" for route, port in routes.items()]
    return [*flows, DEFAULT]
