"""Software switches that fail, refuse, fall silent or are tampered with, on real Open vSwitch."""

from collections import Counter

import pytest

from rulecache.lab.children import wait_until
from tests.support.api import change
from tests.support.commands import rulecache
from tests.support.controllers import assert_forwards_like_the_full_table, counters
from tests.support.dummy import reference_answers
from tests.support.fault_rig import Proxy, Traffic
from tests.support.spill_rig import (
    CAPACITY,
    FLOWS,
    RESERVED,
    UNCACHED,
    route_flows,
    spilling,
    spilling_routes,
    to_networks,
    write_flows,
)


@pytest.fixture
def flows_file(tmp_path):
    return write_flows(tmp_path)


def test_traffic_moves_off_software_switches_that_fail(ovs, flows_file, record_property):
    packets = to_networks(900, range(9, 15))
    answers = reference_answers(ovs, FLOWS, packets)
    with spilling(ovs, flows_file, **UNCACHED) as rig:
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


@pytest.mark.parametrize(
    "harm",
    [
        ("del-flows", "table=1,ip,nw_dst=198.18.9.0/24"),
        ("mod-flows", "table=1,ip,nw_dst=198.18.9.0/24,actions=drop"),
        ("add-flow", "table=2,priority=9,actions=in_port"),
    ],
    ids=lambda harm: harm[0],
)
def test_a_software_switch_that_is_changed_by_hand_is_loaded_afresh(ovs, flows_file, harm):
    with spilling(ovs, flows_file, **UNCACHED) as rig:
        first = rig.software[0]
        before = sorted(first.flows())
        ovs.ofctl(harm[0], first.name, harm[1])
        assert wait_until(lambda: sorted(first.flows()) == before, 10), rig.process.log()
        rig.await_serving(*rig.software)
        rig.check(FLOWS, to_networks(200, range(9, 15)))
        assert counters(rig.process, rig.bridge)["repairs"] == 1


def test_a_software_switch_that_refuses_a_route_leaves_before_the_route_is_acknowledged(ovs, tmp_path):
    routes = {"198.18.0.0/16": 2}
    with spilling_routes(ovs, tmp_path, routes) as rig:
        first, rig.may_err = rig.software[0], True
        limit = "--id=@t", "create", "Flow_Table", "flow_limit=2", "overflow_policy=refuse"
        ovs.vsctl("--", *limit, "--", "set", "Bridge", first.name, "flow_tables=1=@t")
        assert not change(rig.process, add=["198.18.9.0/24 3"])[1]["lagging"]
        rig.check(route_flows({**routes, "198.18.9.0/24": 3}), to_networks(200, range(8, 11)))
        rig.await_states("refusing", "serving")
        assert rig.process.log().count("refused an entry: table full") == 1
        assert f"{first.dpid} (refusing)" in rulecache("status", "--http", rig.process.http).stdout
        labels = f'dpid="{rig.bridge.dpid}",software="{first.dpid}"'
        assert f"rulecache_software_switch_serving{{{labels}}} 0.0" in rig.process.get("/metrics")


def test_a_silent_software_switch_is_left_out_and_catches_up_before_it_returns(ovs, tmp_path):
    packets, routes = to_networks(200, range(8, 11)), {"198.18.0.0/16": 2, "198.18.9.0/24": 3}
    answers = reference_answers(ovs, route_flows(routes), packets)
    with spilling_routes(ovs, tmp_path, {"198.18.0.0/16": 2}) as rig, Proxy(rig.process.port) as proxy:
        first = rig.software[0]
        ovs.vsctl("del-controller", first.name)
        rig.await_states("disconnected", "serving")
        first.connect(proxy.target)
        rig.await_serving(*rig.software)
        proxy.stalled = True  # it goes on forwarding, by the old table
        assert not change(rig.process, add=["198.18.9.0/24 3"])[1]["lagging"]
        traffic = Traffic(rig.bridge, answers)
        with traffic.flowing(packets):
            rig.await_states("silent", "serving")
            proxy.stalled = False
            admitted = rig.admitted(first)
            assert wait_until(lambda: rig.admitted(first) > admitted + 50, 15), rig.process.log()
        traffic.finish("a silent software switch")
        assert traffic.lost == 0


def test_the_cache_gives_way_when_the_table_proves_too_small_for_the_ways_out(ovs, flows_file):
    packets = to_networks(300, range(9, 40))
    with spilling(ovs, flows_file, room=RESERVED + 4, capacity=2 * CAPACITY, alpha=1) as rig:
        rig.may_err = True
        for software in rig.software:
            ovs.vsctl("del-controller", software.name)
        rig.await_serving()
        rig.check(FLOWS, packets)
        assert wait_until(lambda: counters(rig.process, rig.bridge)["entries"] > 4, 5)
        rig.software[0].connect(rig.process.target)
        assert wait_until(lambda: "refused to spill: table full" in rig.process.log(), 10)
        rig.await_serving(rig.software[0])
        rig.check(FLOWS, packets)


def test_software_switches_keep_up_while_the_caching_switch_is_away(ovs, tmp_path):
    packets, routes = to_networks(96, range(8, 11)), {"198.18.0.0/16": 2}
    with spilling_routes(ovs, tmp_path, routes) as rig:
        rig.check(route_flows(routes), packets)
        assert wait_until(lambda: counters(rig.process, rig.bridge)["misses"] == len(packets), 5)
        # Another controller in its place, since without any Open vSwitch would empty its tables.
        ovs.vsctl("set-controller", rig.bridge.name, f"unix:{ovs.folder}/nobody")
        assert wait_until(lambda: not counters(rig.process, rig.bridge)["connected"], 10)
        assert change(rig.process, add=["198.18.9.0/24 3"])[1]["disconnected"] == [rig.bridge.dpid]
        assert wait_until(lambda: all("198.18.9.0" in "".join(each.flows()) for each in rig.software), 10)
        rig.check(route_flows({**routes, "198.18.9.0/24": 3}), packets)
        ovs.vsctl("set-controller", rig.bridge.name, rig.process.target)
        assert wait_until(lambda: counters(rig.process, rig.bridge)["connected"], 10)
        rig.await_serving(*rig.software)
        assert sum(map(rig.admitted, rig.software)) == 2 * len(packets), "they were loaded afresh"
        rig.check(route_flows({**routes, "198.18.9.0/24": 3}), packets)
        assert wait_until(lambda: rig.spill()["spilled"] >= len(packets), 5)
        assert counters(rig.process, rig.bridge)["misses"] == 2 * len(packets), "those seen while connected"
