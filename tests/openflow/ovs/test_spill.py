"""Misses through software switches, on real Open vSwitch. A bridge with the full table gives the answers."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from rulecache.lab.children import wait_until
from tests.support.api import change, put
from tests.support.commands import rulecache
from tests.support.controllers import assert_forwards_like_the_full_table, counters
from tests.support.dummy import BATCH, reference_answers, serial
from tests.support.fault_rig import Traffic
from tests.support.spill_rig import (
    CAPACITY,
    DEFAULT,
    FLOWS,
    MATCHES,
    route_flows,
    spilling,
    spilling_routes,
    to_networks,
    write_flows,
)
from tests.support.traffic import make_packets


@pytest.fixture
def flows_file(tmp_path):
    return write_flows(tmp_path)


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


def test_routes_are_edited_while_the_software_switches_serve(ovs, tmp_path):
    """Each batch changes nested routes, so that half of it would give some packets a third port."""
    rng, packets = Random(0), to_networks(4 * BATCH, range(32))
    nets = [f"198.18.{n >> bits << bits}.0/{24 - bits}" for n in range(32) for bits in (0, 2, 4)]
    tables = [{net: rng.randint(2, 7) for net in rng.sample(nets, 24)} for _ in range(5)]
    answers = [reference_answers(ovs, route_flows(table), packets) for table in tables]
    with spilling_routes(ovs, tmp_path, tables[0]) as rig:
        for old, new, before, after in zip(tables, tables[1:], answers, answers[1:]):
            edits = {
                "add": [f"{net} {port}" for net, port in new.items()],
                "delete": [*old.keys() - new.keys()],
            }
            with ThreadPoolExecutor(1) as pool:
                acknowledged = pool.submit(change, rig.process, **edits)
                got = rig.during(lambda: None, packets)
            assert acknowledged.result()[0] == 200 and not acknowledged.result()[1]["lagging"]
            assert all(got[key] in (before[key], after[key]) for key in got)
            assert_forwards_like_the_full_table(rig.process, rig.bridge, packets, after)
        assert wait_until(lambda: rig.spill()["spilled"] == 8 * len(packets), 5), rig.spill()
        assert "packet-in" not in rig.process.log()


def test_a_software_switch_joins_while_routes_change_without_a_pause(ovs, tmp_path):
    routes = {f"198.18.{n}.{last}/32": 2 for n in range(12) for last in range(256)}
    packets = to_networks(24, range(12))
    with spilling_routes(ovs, tmp_path, routes) as rig:
        first, second = rig.software
        ovs.vsctl("del-controller", first.name)
        rig.await_serving(second)
        ovs.vsctl("set-controller", first.name, rig.process.target)
        for turn in range(100):
            routes[route := f"198.18.{turn % 12}.0/32"] = 3 + turn % 5
            assert not change(rig.process, add=[f"{route} {routes[route]}"])[1]["lagging"]
            if len(rig.spill()["serving"]) == 2:
                break
        assert turn < 99, "it never came into service"
        rig.check(route_flows(routes), packets)
        assert wait_until(lambda: rig.admitted(first) > 0, 5)


def test_pinned_flows_stand_above_the_spilled_table(ovs, flows_file):
    pinned = ["udp,nw_dst=198.18.9.0/24,actions=output:5,output:6", "ipv6,actions=output:7"]
    flows = [*(f"priority={1000 - n},{flow}" for n, flow in enumerate(pinned)), *FLOWS, DEFAULT]
    packets = make_packets(MATCHES, 500, Random(2))
    (config := flows_file.with_suffix(".toml")).write_text(f"pinned = {pinned}")
    with spilling(ovs, flows_file, config=config) as rig:
        rig.check(flows, packets)
        # All pinned flows are put in anew then. Meanwhile the other one's packets must not be spilled.
        ours = to_networks(BATCH, [9])
        traffic = Traffic(rig.bridge, reference_answers(ovs, flows, ours))
        with traffic.flowing(ours):
            ovs.ofctl("del-flows", rig.bridge.name, "ipv6")
            assert wait_until(lambda: rig.process.log().count("by the ports 21, 22") == 2, 10)
        traffic.finish("a pinned flow deleted by hand")
        rig.await_serving(*rig.software)
        rig.check(flows, packets)


def test_verify_knows_the_ways_out_and_back(ovs, flows_file):
    with spilling(ovs, flows_file) as rig:
        rig.check([*FLOWS, DEFAULT], make_packets(MATCHES, 300, Random(3)))
        live = rulecache("verify", "--http", rig.process.http)
        assert live.returncode == 0 and "or a software switch" in live.stdout, live
        rig.process.stop()
        links = [
            f"--{name.replace('_', '-')}={rig.process.options[name]}" for name in ("spill_port", "spill_from")
        ]

        def verify(*options):
            (dump := flows_file.with_name("dump")).write_text(ovs.ofctl("dump-flows", rig.bridge.name))
            sources = ("--dump", dump), ("--switch", f"unix:{ovs.folder}/{rig.bridge.name}.mgmt")
            command = "verify", flows_file, "--default=output:8", *options
            (status,) = {rulecache(*command, *source).returncode for source in sources}
            return status

        assert (verify(*links), verify()) == (0, 2)
        ovs.ofctl(
            "--strict", "mod-flows", rig.bridge.name, "priority=65535,in_port=21,dl_vlan=2,actions=pop_vlan,3"
        )
        assert verify(*links) == 1
        rig.process.start()
        assert wait_until(lambda: rig.process.status()["switches"], 10)
        rig.await_serving(*rig.software)
        assert rulecache("verify", "--http", rig.process.http).returncode == 0
