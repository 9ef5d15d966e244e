"""Faults on real Open vSwitch under traffic: no packet goes the wrong way. `pytest -s` shows the losses."""

import json
import re
import signal
import time
from contextlib import contextmanager

import pytest

from rulecache.formats.flows.syntax import parse_flow
from rulecache.lab.children import wait_until
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.packets import build_frame
from rulecache.openflow.wire.description import has_stale_flow_bug
from rulecache.table.fields import ip_header
from rulecache.table.frames import parse_frame
from tests.support.commands import rulecache
from tests.support.controllers import assert_forwards_like_the_full_table, controller, counters
from tests.support.dummy import Bridge, reference_answers, serial
from tests.support.fault_rig import Proxy, Traffic, cookies, nested_routes
from tests.support.scenarios import Scenario

CAPACITY = 100


@pytest.fixture(scope="module")
def table(ovs, tmp_path_factory):
    return nested_routes(ovs, tmp_path_factory.mktemp("faults"))


@contextmanager
def warm(ovs, table, framework="os-ken", room=CAPACITY, **options):
    scenario, packets, answers = table
    with (
        controller(scenario, framework, capacity=CAPACITY, **options) as process,
        Bridge(ovs, room) as bridge,
    ):
        bridge.connect(process.target)
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        yield process, bridge
        assert "Traceback" not in process.log()


def assert_recovers(process, bridge, packets, answers):
    """The table is proved right, and no more is lost."""
    report = json.loads(process.get("/api/v1/verify"))
    assert report["verdict"] == "agrees", report
    assert_forwards_like_the_full_table(process, bridge, packets[:400], answers)


@pytest.mark.parametrize(
    ("framework", "entries", "changed"),
    [
        ("os-ken", "rules", False),
        ("ryu", "rules", True),
        ("ryu", "slices", False),
        ("os-ken", "slices", True),
    ],
)
def test_a_killed_controller_comes_back_to_its_cache(ovs, table, tmp_path, framework, entries, changed):
    scenario, packets, answers = table
    with warm(ovs, table, framework, entries=entries) as (process, bridge):
        outage = Traffic(bridge, answers)
        with outage.flowing(packets):
            assert wait_until(lambda: outage.sent > 200, 10)
            process.stop(signal.SIGKILL)
        outage.finish(f"kill -9, {framework}, {entries}: all traffic")
        before = cookies(ovs, bridge)
        assert len(before) > CAPACITY / 2
        probe = Traffic(bridge, answers)
        probe.send(packets)
        probe.finish("  while it is down")
        cached = [p for p in packets if (out := answers[serial(p[1])]) and not probe.owed[out[0]]]
        new_answers = answers
        if changed:  # under cached traffic: one rule gets other actions, one goes, and one comes above all
            held = "".join(bridge.flows())
            first, second, third = [f for f in scenario.flows[::-1] if f.split(",")[2] + " " in held][:3]
            flows = [flow for flow in scenario.flows if flow not in (first, second)]
            flows += [first[:-1] + "8", f"priority=99,tcp,{third.split(',')[2]},actions=output:8"]
            process.rules = tmp_path / "changed.flows"
            process.rules.write_text("\n".join(flows))
            new_answers = reference_answers(ovs, flows, packets)
            assert new_answers != answers
            # Their packets would miss, and what is evicted for them would be blamed on the restart.
            touched = [parse_flow(flow).matches[0] for flow in (first, second, third)]
            cached = [p for p in cached if not any(match.holds(parse_frame(*p)) for match in touched)]
        assert len(cached) > 100
        traffic = Traffic(bridge, answers)
        with traffic.flowing(cached):
            process.start()
            assert wait_until(
                lambda: process.log().count("caching up to") and process.status()["switches"], 20
            )
            assert json.loads(process.get("/api/v1/verify"))["verdict"] == "agrees"
            time.sleep(0.3)  # some polls, after which a policy might throw entries out
        kept = len(before & cookies(ovs, bridge))
        traffic.finish(f"  cached traffic over the restart, changed={changed}, kept {kept}/{len(before)}")
        assert traffic.lost == 0
        assert kept >= 0.95 * len(before)
        assert_recovers(process, bridge, packets, new_answers)


def test_a_restarted_switch_is_filled_again(installed_ovs, table):
    _, packets, answers = table
    with OpenVSwitch(dummy=True) as ovs, warm(ovs, table) as (process, bridge):
        traffic = Traffic(bridge, answers)
        traffic.send(packets[:48], patience=0)  # its ports go down with it, and these are under way
        ovs.restart()
        bridge.plug()
        with traffic.flowing(packets):
            assert wait_until(lambda: len(cookies(ovs, bridge)) > CAPACITY / 2, 20), process.log()
        traffic.finish("ovs-vswitchd restarted")
        assert_recovers(process, bridge, packets, answers)


@pytest.fixture(scope="module")
def chains(ovs, tmp_path_factory):
    """Routes nested three deep, and one packet for each of the widest, which needs the two inside it."""
    count = CAPACITY // 2
    flows = [
        f"priority={length},ip,nw_dst=198.18.{chain}.0/{length},actions=output:{length - 21}"
        for chain in range(count)
        for length in (24, 25, 26)
    ]
    (path := tmp_path_factory.mktemp("chains") / "table.flows").write_text("\n".join(flows))
    headers = (ip_header(bytes([198, 19, 0, 1]), bytes([198, 18, chain, 200])) for chain in range(count))
    packets = [(1, build_frame(header) + number.to_bytes(4, "big")) for number, header in enumerate(headers)]
    return Scenario(path, {}, flows, []), packets, reference_answers(ovs, flows, packets)


@pytest.mark.parametrize("bundles", [True, False])
def test_a_connection_cut_inside_a_batch(ovs, chains, bundles):
    scenario, packets, answers = chains
    with (
        controller(scenario, capacity=CAPACITY, bundles=bundles, policy="recursive-lru") as process,
        Proxy(process.port) as proxy,
        Bridge(ovs, CAPACITY) as bridge,
    ):
        bridge.connect(proxy.target)
        assert json.loads(process.get("/api/v1/verify"))["verdict"] == "agrees"  # so bundles are known of
        traffic = Traffic(bridge, answers)
        for number, packet in enumerate(packets, 1):  # one at a time, so that timing shapes no round
            traffic.send([packet])
            assert wait_until(
                lambda sent=number: counters(process, bridge)["installs"] == 3 * sent, 10, 0.002
            )
        if bundles:
            assert proxy.seen["bundled"] > CAPACITY > proxy.seen["plain"] == 1, proxy.seen
        else:
            assert proxy.seen["plain"] > CAPACITY > proxy.seen["bundled"] == 0, proxy.seen
        with traffic.flowing(packets):
            proxy.cut_next_batch = True
            assert wait_until(lambda: process.log().count("caching up to") == 2, 20), process.log()
        traffic.finish(f"cut inside a batch, bundles={bundles}")
        assert_recovers(process, bridge, packets, answers)
        assert not proxy.cut_next_batch


def test_entries_deleted_by_hand_are_repaired_and_counted(ovs, table):
    """Whole trees go. A dependency deleted alone leaves its packets to a weaker rule until the repair."""
    _, packets, answers = table
    with warm(ovs, table) as (process, bridge):
        traffic = Traffic(bridge, answers)
        with traffic.flowing(packets):
            for doomed in (["ip,nw_dst=198.18.0.0/16"], []):
                repairs = counters(process, bridge)["repairs"]
                ovs.ofctl("del-flows", bridge.name, *doomed)
                assert wait_until(lambda was=repairs: counters(process, bridge)["repairs"] > was, 10)
                assert wait_until(lambda: len(cookies(ovs, bridge)) > CAPACITY / 2, 10)
        traffic.finish(f"deleted by hand, {counters(process, bridge)['repairs']} repairs")
        assert_recovers(process, bridge, packets, answers)


@pytest.mark.parametrize("framework", ["os-ken", "ryu"])
def test_a_table_half_as_large_as_configured(ovs, table, framework):
    options = {"bundles": "false"} if framework == "ryu" else {}
    with warm(ovs, table, framework, room=CAPACITY // 2, **options) as (process, bridge):
        assert_recovers(process, bridge, *table[1:])
        seen = counters(process, bridge)
        print(f"\nhalf the table, nothing lost or wrong: {seen}")
        assert 0.8 * CAPACITY / 2 <= seen["capacity"] <= CAPACITY / 2
        assert "table full" in process.log()


def test_the_meter_holds_misses_to_their_rate(ovs, table):
    scenario, packets, answers = table
    with controller(scenario, capacity=1, miss_rate=50) as process, Bridge(ovs) as bridge:
        start = time.monotonic()
        bridge.connect(process.target)
        assert "priority=0 actions=meter:63,CONTROLLER:65535" in bridge.flows()
        traffic = Traffic(bridge, answers)
        traffic.send(packets, patience=0.02)
        traffic.finish("meter of 50 a second")
        assert 0 < counters(process, bridge)["misses"] <= 50 * (time.monotonic() - start + 1)
        assert traffic.lost > 0
        assert json.loads(process.get("/api/v1/verify"))["verdict"] == "agrees"


def test_covers_go_through_the_meter_too(ovs, chains):
    """No packet goes to the inner routes, so they can be in the switch only as covers."""
    scenario, packets, answers = chains
    with (
        controller(scenario, capacity=CAPACITY, policy="cover-set", miss_rate=100_000) as process,
        Bridge(ovs, CAPACITY) as bridge,
    ):
        bridge.connect(process.target)
        assert_forwards_like_the_full_table(process, bridge, packets[:10], answers)
        assert wait_until(lambda: len(bridge.flows()) == 31, 20), bridge.flows()
        covers = [flow for flow in bridge.flows() if "/24 " not in flow and "priority=0 " not in flow]
        assert len(covers) == 20 and all(
            flow.endswith("actions=meter:63,CONTROLLER:65535") for flow in covers
        )
        assert json.loads(process.get("/api/v1/verify"))["verdict"] == "agrees"


def test_foreign_entries_are_left_alone_and_warned_of(ovs, table):
    scenario, packets, answers = table
    foreign = ["priority=0 actions=goto_table:3", "table=3, priority=65000,arp,arp_op=77 actions=drop"]
    overlapping = "table=3, priority=65000,sctp,nw_dst=198.18.0.0/15,tp_dst=4242 actions=drop"
    with (
        controller(scenario, capacity=CAPACITY, table_id=3, audit_interval=0.2) as process,
        Bridge(ovs) as bridge,
    ):
        bridge.connect(process.target)
        bridge.add_flows(foreign)
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        assert_recovers(process, bridge, packets, answers)
        assert "another application" not in process.log()
        bridge.add_flows([overlapping])
        assert wait_until(lambda: "another application's entry" in process.log(), 10)
        assert json.loads(process.get("/api/v1/verify"))["verdict"] == "differs"
        ours = set(bridge.flows()) - {*foreign, overlapping}
        assert len(ours) == len(bridge.flows()) - 3 > CAPACITY / 2
        assert all(flow.startswith("table=3,") for flow in ours)


@pytest.mark.parametrize("framework", ["os-ken", "ryu"])
def test_an_entry_refused_as_it_is_added_to_a_bundle_holds_back_the_weaker_rule(ovs, tmp_path, framework):
    """Open vSwitch has no port 70000. It says so at once, and would commit the bundle without the entry."""
    strong, weak = (
        "priority=30,ip,nw_dst=198.19.7.0/24",
        "priority=10,ip,nw_dst=198.19.0.0/16,actions=output:4",
    )
    (path := tmp_path / "table.flows").write_text(f"{strong},actions=output:70000\n{weak}\n")
    flows = [f"{strong},actions=drop", weak]
    scenario = Scenario(path, {}, flows, [parse_flow(flow).matches[0] for flow in flows])
    packets, answers = scenario.traffic(ovs, 300)
    with (
        controller(scenario, framework, capacity=8, policy="recursive-lru") as process,
        Bridge(ovs) as bridge,
    ):
        bridge.connect(process.target)
        assert json.loads(process.get("/api/v1/verify"))["verdict"] == "agrees"  # so bundles are known of
        to_weak = [packet for packet in packets if answers[serial(packet[1])]]
        assert_forwards_like_the_full_table(process, bridge, to_weak[:1], answers)
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        assert len(bridge.flows()) == 1 and "refused the rule of line 1" in process.log()


def test_a_refusal_expires_once_the_missing_group_is_there(ovs, tmp_path):
    flows, groups = ["ip,nw_dst=198.19.0.0/16,actions=group:5"], ["group_id=5,type=all,bucket=output:4"]
    (path := tmp_path / "table.flows").write_text(flows[0])
    scenario = Scenario(path, {}, flows, [parse_flow(flows[0]).matches[0]], groups=groups)
    packets, answers = scenario.traffic(ovs, 48)
    with controller(scenario, capacity=8, policy="recursive-lru") as process, Bridge(ovs) as bridge:
        bridge.connect(process.target)
        traffic = Traffic(bridge, answers)
        with traffic.flowing(packets):
            assert wait_until(lambda: "no such group" in process.log(), 10)
            bridge.add_groups(groups)
            assert wait_until(lambda: cookies(ovs, bridge), 20, 0.1)
        traffic.finish("a group that came late")


def test_a_release_with_stale_datapath_flows_is_named_in_the_log_the_status_and_verify(ovs, table):
    version = re.search(r"\d+\.\d+\.\d+", ovs.appctl("version"))[0]
    with controller(table[0], capacity=1) as process, Bridge(ovs) as bridge:
        bridge.connect(process.target)
        switch = ["--switch", f"unix:{ovs.folder / bridge.name}.mgmt"]
        said = [
            rulecache("verify", "--http", process.http),
            rulecache("verify", str(table[0].rules), *switch),
        ]
        texts = [*(each.stdout for each in said), str(counters(process, bridge)["warnings"]), process.log()]
    assert [f"Open vSwitch {version} can go on" in text for text in texts] == [
        has_stale_flow_bug(version)
    ] * 4
