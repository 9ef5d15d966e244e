"""Writes what is in `recorded/`, with a checkout of the release: 1e1bc842871f15cfc155dacb831fac0936671fea.

    PYTHONPATH=RELEASE/controller .venv/bin/python -m tests.released.record

It takes root and Open vSwitch. Run it to record more, never to make a failing test pass.
"""

import json
import shutil
import signal
import sys
from importlib.util import find_spec
from random import Random

from rulecache.lab.children import wait_until
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.process import ControllerProcess
from rulecache.table.fields import IPV4, IPV6, TCP, UDP
from tests.released import observe
from tests.released.observe import FLOWS, RECORDED, ROUTES
from tests.support.api import call, change
from tests.support.commands import rulecache
from tests.support.controllers import settled_counters
from tests.support.dummy import Bridge
from tests.support.scenarios import match_of
from tests.support.spill_rig import NET
from tests.support.traffic import make_packets

# Each adds, changes and deletes rules, and brings a deleted one back, which then stands last of its priority.
EDITS = {
    ROUTES: [
        {"add": ["198.18.4.0/24 lab", "2001:db8:2::/48 lab", "198.18.1.0/24 storage"]},
        {"delete": ["198.18.3.0/24", "2001:db8:1::/48", "198.19.0.0/17"]},
        {"add": ["198.19.0.0/17 servers", "ip,nw_dst=198.18.5.0/24,actions=dec_ttl,output:7"]},
    ],
    FLOWS: [
        {"add": ["priority=200,udp6,tp_src=7,actions=group:4", "priority=500,arp,arp_op=1,actions=all"]},
        {
            "delete": [
                "priority=400,ip,nw_src=198.19.66.0/24",
                "priority=200,tcp,nw_dst=198.18.1.0/24,tp_dst=443",
            ]
        },
        {"add": ["priority=200,tcp,nw_dst=198.18.1.0/24,tp_dst=443,actions=output:6"]},
        {"add": ["priority=50,udp,tp_dst=1000-2000,actions=drop"]},
    ],
}
AIMS = [
    *(
        match_of([("eth_type", IPV4), ("ipv4_dst", NET | subnet << 8, 0xFFFFFF00), ("ip_proto", protocol)])
        for subnet in (1, 2, 3, 9, 256)
        for protocol in (TCP, UDP)
    ),
    match_of([("eth_type", IPV6), ("ipv6_dst", 0x20010DB80001 << 80, (1 << 48) - 1 << 80)]),
]


def write(name, lines):
    (RECORDED / name).write_text("".join(f"{line}\n" for line in lines))


def record_state(rules):
    folder = RECORDED / f"{rules.stem}.state"
    shutil.rmtree(folder, ignore_errors=True)
    with ControllerProcess(rules, {"capacity": 8, "ports": "2-5", "state": folder}) as process:
        for batch in EDITS[rules]:
            status, answer = change(process, **batch)
            assert status == 200 and answer["durable"], answer
        write(f"{rules.stem}.listed", map(json.dumps, call(process, "GET", "/api/v1/rules")[1]["rules"]))
        process.stop(signal.SIGKILL)


def warm(process, bridge):
    """Connects the bridge, and sends traffic until it has had hits."""
    bridge.connect(process.target)
    packets = make_packets(AIMS, 400, Random(0))
    for start in range(0, len(packets), 40):
        bridge.send(packets[start : start + 40])
        while bridge.receive(0.05):
            pass

    def has_hits():
        bridge.send(packets[-40:])
        while bridge.receive(0.05):
            pass
        return process.status()["switches"][0]["hits"]

    assert wait_until(has_hits, 20)
    settled_counters(process, bridge)


def record_entries(ovs, name):
    with observe.cache(name) as process, Bridge(ovs) as bridge:
        warm(process, bridge)
        process.stop(signal.SIGKILL)
        write(f"{name}.dump", observe.dump(bridge))


def main():
    if not find_spec("rulecache.config_sources"):
        sys.exit("this is not the release; put its controller/ on PYTHONPATH")
    for rules in EDITS:
        record_state(rules)
    for name in observe.SIMULATIONS:
        counts = {key: value for key, value in observe.simulate(name).items() if key != "seconds"}
        write(f"{name}.counts", [json.dumps(counts)])
    for part in observe.flags, observe.options, observe.exports, observe.offline, observe.following:
        write(f"{part.__name__}.surface", sorted(set(part())))
    demo = json.loads(rulecache("demo", "--packets=2000", "--capacity=50", "--json").stdout)
    write("demo.surface", sorted(observe.keys(demo, "demo")))
    with OpenVSwitch(dummy=True) as ovs:
        for part in observe.running, observe.spill:
            write(f"{part.__name__}.surface", sorted(set(part(ovs))))
        for name in observe.CACHES:
            record_entries(ovs, name)


if __name__ == "__main__":
    main()
