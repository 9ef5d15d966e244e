"""A real Open vSwitch with two controllers, under traffic. `pytest -s` shows the times and the losses."""

import json
import os
import signal
import time
from contextlib import contextmanager

import pytest

from rulecache.lab.children import LabError, wait_until
from rulecache.lab.process import ControllerProcess
from tests.support.commands import rulecache
from tests.support.controllers import assert_forwards_like_the_full_table, controller, counters
from tests.support.dummy import Bridge, serial
from tests.support.fault_rig import Traffic, cookies, nested_routes
from tests.support.spill_rig import DEFAULT, FLOWS, UNCACHED, spilling, to_networks, write_flows

CAPACITY = 100


@pytest.fixture(scope="module")
def table(ovs, tmp_path_factory):
    return nested_routes(ovs, tmp_path_factory.mktemp("two"))


def role(process):
    switches = process.status()["switches"]
    return switches[0]["role"] if switches else None


def roles_at_the_switch(ovs, bridge):
    rows = ovs.vsctl("--bare", "--columns=controller", "list", "Bridge", bridge.name).split()
    return sorted(ovs.vsctl("get", "Controller", row, "role").strip() for row in rows)


@contextmanager
def pair(ovs, table, **options):
    """The master first. One is os-ken and the other Ryu, on two versions of Python."""
    scenario, packets, answers = table
    with (
        controller(scenario, "os-ken", capacity=CAPACITY, **options) as one,
        controller(scenario, "ryu", capacity=CAPACITY, **options) as other,
        Bridge(ovs, CAPACITY) as bridge,
    ):
        bridge.connect(one.target, other.target)
        assert wait_until(lambda: {role(one), role(other)} == {"master", "standby"}, 10), one.log()
        master, standby = sorted((one, other), key=role)
        assert_forwards_like_the_full_table(master, bridge, packets, answers)
        yield master, standby, bridge
        assert "Traceback" not in one.log() + other.log()


@pytest.mark.parametrize(("fault", "policy"), [("SIGKILL", "bucketing-bypass"), ("SIGSTOP", "adaptive")])
def test_the_standby_takes_over_with_the_warm_cache(ovs, table, fault, policy):
    _, packets, answers = table
    with pair(ovs, table, policy=policy) as (master, standby, bridge):
        assert counters(standby, bridge)["misses"] == counters(standby, bridge)["installs"] == 0
        everything = Traffic(bridge, answers)
        try:
            with everything.flowing(packets):
                assert wait_until(lambda: everything.sent > 200, 10)
                os.kill(master.pid, getattr(signal, fault))
                began = time.monotonic()
            everything.collect(0.1)
            before, probe = cookies(ovs, bridge), Traffic(bridge, answers)
            probe.send(packets[:192])
            cached = [p for p in packets[:192] if (out := answers[serial(p[1])]) and not probe.owed[out[0]]]
            traffic = Traffic(bridge, answers)
            with traffic.flowing(cached):
                assert wait_until(lambda: "caching up to" in standby.log(), 20), standby.log()
                took = time.monotonic() - began
                time.sleep(0.3)  # some polls, after which a policy might throw entries out
            kept = len(before & cookies(ovs, bridge))
            traffic.finish(f"{fault}: took over in {took:.1f} s, kept {kept}/{len(before)}; cached traffic")
            assert not everything.wrong and not probe.wrong and traffic.lost == 0
            assert kept >= 0.95 * len(before) > CAPACITY / 4
        finally:
            if fault == "SIGSTOP":
                os.kill(master.pid, signal.SIGCONT)
        if fault == "SIGKILL":
            master.stop()
            master.start()
        # The frozen one wakes with old misses and flow-mods in hand. Nothing of them may come out.
        assert_forwards_like_the_full_table(standby, bridge, packets, answers)
        assert wait_until(lambda: role(master) == "standby", 10), master.log()
        assert_forwards_like_the_full_table(standby, bridge, packets[:300], answers)
        assert role(standby) == "master"
        assert json.loads(standby.get("/api/v1/verify"))["verdict"] == "agrees"


def test_both_say_when_their_tables_differ_until_a_change_has_reached_both(ovs, table):
    with pair(ovs, table) as (master, standby, bridge):

        def differ():
            return [counters(each, bridge)["tables_differ"] for each in (master, standby)]

        assert wait_until(lambda: roles_at_the_switch(ovs, bridge) == ["master", "slave"], 15, 0.3)
        with pytest.raises(LabError, match="standing by"):
            standby.get("/api/v1/verify")
        assert differ() == [False, False]
        flow = "priority=99,tcp,nw_dst=198.19.0.0/16,actions=output:8"
        assert rulecache("rule", "add", flow, "--http", standby.http).returncode == 0
        assert wait_until(lambda: differ() == [True, True], 15, 0.1)
        assert "different table" in "".join(counters(master, bridge)["warnings"])
        assert f'rulecache_tables_differ{{dpid="{bridge.dpid}"}} 1' in master.get("/metrics")
        assert rulecache("rule", "add", flow, "--http", master.http).returncode == 0
        assert wait_until(lambda: differ() == [False, False], 15, 0.1)
        assert "taking over" not in standby.log()


def test_a_lone_controller_that_restarts_does_not_stand_by(ovs, table):
    scenario, packets, answers = table
    with controller(scenario, capacity=CAPACITY) as process, Bridge(ovs, CAPACITY) as bridge:
        bridge.connect(process.target)
        process.stop(signal.SIGKILL)
        process.start()
        assert wait_until(lambda: role(process) == "master", 20)
        assert "standing by" not in process.log()
        assert_forwards_like_the_full_table(process, bridge, packets[:100], answers)


def test_software_switches_follow_the_caching_switch_to_its_new_master(ovs, tmp_path):
    packets = to_networks(200, range(9, 15))
    with spilling(ovs, write_flows(tmp_path), **UNCACHED) as rig:
        master = rig.process
        with ControllerProcess(master.rules, master.options) as standby:
            row = ["--", "--id=@c", "create", "Controller", f'target="{standby.target}"', "max_backoff=1000"]
            for bridge in (*rig.software, rig.bridge):
                ovs.vsctl(*row, "--", "add", "Bridge", bridge.name, "controller", "@c")
            assert wait_until(lambda: role(standby) == "standby", 10)
            rig.check([*FLOWS, DEFAULT], packets)
            assert rig.spill()["serving"] == [each.dpid for each in rig.software]
            master.stop(signal.SIGKILL)
            rig.process = standby
            assert wait_until(lambda: role(standby) == "master", 10)
            rig.await_serving(*rig.software)
            rig.check([*FLOWS, DEFAULT], packets)
            assert wait_until(lambda: rig.spill()["spilled"] >= len(packets), 10)
        master.start()
        assert wait_until(lambda: role(master), 10)
