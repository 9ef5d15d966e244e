"""The running controller and real Open vSwitch, on a generated table."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.lab.process import FRAMEWORKS
from rulecache.table.fields import IPV4, make_header
from tests.support.controllers import (
    assert_cache_at_work,
    assert_forwards_like_the_full_table,
    connected_bridge,
    controller,
    counters,
)
from tests.support.dummy import Bridge, reference_answers
from tests.support.scenarios import Scenario


@pytest.mark.parametrize(
    ("policy", "framework"),
    [("bucketing-bypass", "ryu"), ("tc", "os-ken"), ("bucketing", "os-ken"), ("recursive-lru", "ryu")],
)
def test_every_field_and_action_with_pinned_flows_and_a_default(ovs, generated, policy, framework):
    scenario, packets, answers = generated
    with (
        controller(scenario, framework, policy=policy, capacity=60, alpha=1) as process,
        connected_bridge(ovs, process, scenario, room=60) as bridge,
    ):
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        assert_cache_at_work(process, bridge, 60)
        installed = [flow.split(",", 1)[-1] for flow in bridge.flows()]
        assert {"arp,arp_op=2 actions=output:7", "tcp,tp_dst=179 actions=output:6"} <= set(installed)


def test_a_cached_rule_is_served_by_the_switch_and_each_hit_is_counted(ovs, tmp_path):
    scenario = Scenario(tmp_path / "one.flows", {}, ["ip,actions=output:2"], [])
    scenario.rules.write_text(scenario.flows[0])
    header = make_header(eth_type=IPV4)
    packets = [(1, build_frame(header, number.to_bytes(4, "big"))) for number in range(101)]
    answers = reference_answers(ovs, scenario.flows, packets)
    with (
        controller(scenario, capacity=1, alpha=1) as process,
        connected_bridge(ovs, process, scenario, room=1) as bridge,
    ):
        assert_forwards_like_the_full_table(process, bridge, packets[:1], answers)
        assert wait_until(lambda: counters(process, bridge)["entries"] == 1, 10)
        ovs.appctl("revalidator/purge")  # a barrier does not wait for the datapath's own cache
        assert_forwards_like_the_full_table(process, bridge, packets[1:], answers)
        assert wait_until(lambda: counters(process, bridge)["hits"] >= 100, 10)
        seen = counters(process, bridge)
        # Open vSwitch may credit the new entry with the miss that its datapath had not yet reported.
        assert seen["hits"] in (100, 101)
        assert (seen["misses"], seen["installs"], seen["evictions"]) == (1, 1, 0)


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_each_switch_has_its_own_cache_as_large_as_its_table(ovs, generated, framework):
    scenario, packets, answers = generated
    with (
        controller(scenario, framework) as process,
        connected_bridge(ovs, process, scenario, room=12) as small,
        connected_bridge(ovs, process, scenario, room=50) as large,
    ):
        assert_forwards_like_the_full_table(process, small, packets[:500], answers)
        assert counters(process, large)["misses"] == 0
        assert len(large.flows()) == scenario.pinned + 1
        with ThreadPoolExecutor() as pool:
            runs = [
                pool.submit(assert_forwards_like_the_full_table, process, bridge, share, answers)
                for bridge, share in ((small, packets[500:1200]), (large, packets[1200:]))
            ]
        for run in runs:
            run.result()
        assert_cache_at_work(process, small, 12)
        assert_cache_at_work(process, large, 50)


def test_past_the_budget_misses_are_still_forwarded(ovs, generated):
    scenario, packets, answers = generated
    flow_mods, seconds = {}, {}
    for budget in (0, 40):
        with controller(scenario, capacity=20, alpha=1, flow_mods_per_second=budget) as process:
            start = time.monotonic()
            with connected_bridge(ovs, process, scenario, room=20) as bridge:
                assert_forwards_like_the_full_table(process, bridge, packets, answers)
                seen = assert_cache_at_work(process, bridge, 20)
                flow_mods[budget] = seen["installs"] + seen["evictions"]
                seconds[budget] = time.monotonic() - start
    # A second's worth may be saved up.
    assert flow_mods[40] <= 40 * (seconds[40] + 1) < flow_mods[0]


def listening_addresses(pid):
    """Of all TCP sockets on which the process listens, as the kernel writes them."""
    owned = {str(link.resolve().name) for link in Path(f"/proc/{pid}/fd").iterdir()}
    rows = [
        line.split()
        for table in ("tcp", "tcp6")
        for line in Path(f"/proc/{pid}/net/{table}").read_text().splitlines()
    ]
    return {row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in owned}


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_listens_on_loopback_only_and_stops_cleanly(ovs, generated, framework, signum):
    scenario, packets, answers = generated
    with (
        controller(scenario, framework, capacity=20) as process,
        connected_bridge(ovs, process, scenario, room=20) as bridge,
    ):
        assert listening_addresses(process.pid) == {
            f"0100007F:{port:04X}" for port in (process.port, process.http_port)
        }
        assert_forwards_like_the_full_table(process, bridge, packets[:200], answers)
        bridge.send(packets[200:280])
        assert process.stop(signum) == 0, process.log()
        assert "Traceback" not in process.log()


def test_a_switch_that_leaves_is_shown_as_disconnected(ovs, generated):
    with controller(generated[0], capacity=20) as process:
        with Bridge(ovs) as bridge:
            bridge.connect(process.target)
            assert counters(process, bridge)["connected"]
        assert wait_until(lambda: not counters(process, bridge)["connected"], 10)
