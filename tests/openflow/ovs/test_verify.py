"""`rulecache verify` on real Open vSwitch, whose own trace judges the packets that it prints."""

import json
import re

from rulecache.lab.process import free_ports
from tests.support.commands import rulecache
from tests.support.controllers import (
    assert_forwards_like_the_full_table,
    connected_bridge,
    controller,
)
from tests.support.dummy import Bridge


def verify(*arguments):
    done = rulecache("verify", *arguments, "--json")
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


def traced(ovs, bridge, packet):
    return re.search("Datapath actions: (.*)", ovs.appctl("ofproto/trace", "--names", bridge.name, packet))[1]


def test_all_three_ways_prove_a_cache_and_blame_a_foreign_flow(ovs, generated, tmp_path):
    scenario, packets, answers = generated
    options = [f"--{name}={value}" for name, value in scenario.options.items()]
    with (
        controller(scenario, "ryu", capacity=300, alpha=1) as process,
        connected_bridge(ovs, process, scenario, room=301) as bridge,
    ):

        def all_ways():
            (tmp_path / "dump").write_text(ovs.ofctl("dump-flows", bridge.name))
            return [
                verify("--http", process.http),
                verify(scenario.rules, *options, "--switch", f"unix:{ovs.folder}/{bridge.name}.mgmt"),
                verify(scenario.rules, *options, "--dump", tmp_path / "dump"),
            ]

        assert_forwards_like_the_full_table(process, bridge, packets[:1000], answers)
        for status, report in all_ways():
            assert (status, report["verdict"]) == (0, "agrees"), report
            assert report["flows"] > 20
        bridge.add_flows(["cookie=7,priority=65535,udp,tp_dst=4242,actions=output:1,output:1"])
        for status, report in all_ways():
            (finding,) = report["findings"]
            assert (status, finding["switch"]) == (1, "output:1,output:1")
            assert "udp_dst=4242" in finding["packet"]


def test_a_printed_packet_really_differs(ovs, tmp_path):
    rules = [
        "priority=9,udp,nw_dst=198.18.1.0/24,tp_dst=53,actions=output:3",
        "priority=8,tcp6,dl_vlan=5,tp_src=22,actions=output:4",
        "priority=7,arp,in_port=2,arp_op=2,actions=output:5",
        "priority=6,icmp6,icmp_type=128,actions=output:5",
        "priority=2,dl_src=02:00:00:00:00:01,actions=output:6",
    ]
    (tmp_path / "t.flows").write_text("\n".join(rules))
    for missing in rules[:-1]:
        with Bridge(ovs) as whole, Bridge(ovs) as cache:
            whole.add_flows(rules)
            cache.add_flows([*(rule for rule in rules if rule != missing), "priority=0,actions=controller"])
            status, report = verify(tmp_path / "t.flows", "--switch", f"unix:{ovs.folder}/{cache.name}.mgmt")
            (finding,) = report["findings"]
            assert (status, finding["table"]) == (1, missing.partition("actions=")[2])
            assert traced(ovs, cache, finding["packet"]) == f"{cache.name}p6"
            assert traced(ovs, whole, finding["packet"]) == f"{whole.name}p{missing[-1]}"


def test_a_table_in_many_parts_is_read_over_tcp(ovs, tmp_path):
    rules = [f"ip,nw_dst=198.18.{n >> 8}.{n & 255},actions=output:2" for n in range(2000)]
    (tmp_path / "t.flows").write_text("\n".join(rules))
    (port,) = free_ports(1)
    with Bridge(ovs) as bridge:
        ovs.vsctl("set-controller", bridge.name, f"ptcp:{port}:127.0.0.1")
        bridge.add_flows([*rules, "priority=0,actions=controller"])
        status, report = verify(tmp_path / "t.flows", "--switch", f"tcp:127.0.0.1:{port}")
    assert (status, report["flows"]) == (0, 2001)


def test_unclear_usage_is_refused(tmp_path):
    (rules := tmp_path / "t.flows").write_text("ip,actions=drop")
    for arguments, cause in [
        ((), "needs --switch or --dump"),
        (("--switch", "br0"), "tcp:HOST:PORT"),
        (("--switch", f"unix:{tmp_path}/none"), "cannot read the switch"),
    ]:
        done = rulecache("verify", rules, *arguments)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
