"""What the controller makes of entries that it finds in a switch, on connecting and later."""

from dataclasses import replace

import pytest

from rulecache.table import prefix
from tests.support import model_wire as wire
from tests.support.graphs import NETWORK
from tests.support.model_faults import WAYS, FaultRig
from tests.support.model_switch import Flow, overlap
from tests.support.model_tables import ACTIONS, ModelTable

every_way = pytest.mark.parametrize("way", WAYS)


def warm_rig(seed, way, **settings):
    rig = FaultRig(seed, way, **settings)
    rig.traffic(120, pace=8)
    rig.rest()
    assert rig.cached()
    rig.flow_mods.clear()
    return rig


def cookies(flows):
    return {flow.cookie for flow in flows}


@every_way
def test_a_restart_keeps_every_entry(way):
    for seed in range(6):
        rig = warm_rig(seed, way)
        before = cookies(rig.cached())
        rig._outage(rig._new_controller, packets=0)
        rig.rest()
        assert rig.status["kept"] == len(before) and cookies(rig.cached()) == before
        assert [mod.priority for _, mod in rig.flow_mods] == [0]


@every_way
def test_a_restart_with_a_changed_table_removes_the_wrong_entries_and_keeps_those_far_from_it(way):
    kept = removed = 0
    for seed in range(12):
        rig = warm_rig(seed, way)
        before, old = rig.cached(), rig.table
        gone = rig.rng.choice(list(old.rules))
        rig._enact(old.edited({gone: None}))
        rig._outage(rig._new_controller, packets=0)
        rig.rest()  # the table was checked after each flow-mod
        near = old.matches(gone)
        for match, _ in old.flows() if way != "slices" else ():
            near += [match] * any(overlap(match, other) for other in near)
        far = [flow for flow in before if not any(overlap(flow.match, match) for match in near)]
        assert cookies(far) <= cookies(rig.cached()), seed
        kept += len(far)
        removed += len(cookies(before) - cookies(rig.cached()))
    assert kept and removed


def missing(rig, flow):
    del rig.switch.flows[flow.priority, flow.match]


def changed(rig, flow):
    flow.actions = (("output", 9, ""),)
    flow.instructions = bytes.fromhex("0004001800000000 0000001000000009 0000000000000000")


def unknown(rig, flow):
    stray = replace(
        flow, priority=7, cookie=flow.cookie + 10_000, match=frozenset({("in_port", 2, 2**32 - 1)})
    )
    rig.switch.flows[stray.priority, stray.match] = stray


def miss_entry_missing(rig, flow):
    missing(rig, rig.switch.flows[0, frozenset()])


def miss_entry_changed(rig, flow):
    changed(rig, rig.switch.flows[0, frozenset()])


def contents(rig):
    return {(flow.match, flow.actions) for flow in rig.switch.flows.values()}


@every_way
@pytest.mark.parametrize("harm", [missing, changed, unknown, miss_entry_missing, miss_entry_changed])
def test_the_audit_repairs_and_counts_what_changed_without_a_word(way, harm):
    for seed in (1, 2):
        rig = warm_rig(seed, way)
        before = contents(rig)
        harm(rig, min(rig.cached(), key=lambda flow: flow.priority))
        assert contents(rig) != before
        rig._suspended = True
        for _ in range(2):
            rig.now += rig.controller.settings.audit_interval
            rig.rest()
            assert rig.status["repairs"] == 1 and contents(rig) == before


@every_way
def test_an_entry_removed_just_after_the_first_survey_listed_it_is_put_back_at_once(way):
    rig = warm_rig(2, way, audit_interval=0)
    before, listing = contents(rig), rig.switch.send

    def send(kind, xid, body=b""):
        listing(kind, xid, body)
        if kind == wire.Type.MULTIPART_REPLY and body[:4] == b"\0\1\0\0":
            rig.switch.send = listing
            rig.switch.remove(min(rig.cached(), key=lambda flow: flow.priority))

    rig.switch.send = send
    rig._outage(rig._new_controller, packets=0)
    rig.rest()
    assert rig.status["repairs"] == 1 and contents(rig) == before


def with_a_doomed_bundle():
    """It is on its way, and would evict the route that is returned."""
    rig = FaultRig(1, "rules", capacity=1, policy="bucketing")
    first, second = (prefix.pack(NETWORK + address, 30, False) for address in (0, 4))
    rig.load(ModelTable("routes", [first, second], dict.fromkeys((first, second), ACTIONS[1])))
    rig.rest()
    rig.send(rig.packet((1, NETWORK, NETWORK, 17, 0)))
    rig.rest()
    rig.switch.refuses = lambda mod: True
    rig.send(rig.packet((1, NETWORK, NETWORK + 4, 17, 0)))
    rig.feed_controller()
    return rig, first


def test_a_route_may_be_deleted_while_its_eviction_is_in_a_bundle_that_fails():
    rig, route = with_a_doomed_bundle()
    rig.edit({route: None})
    rig.rest()
    assert rig.switch.errors and not rig.cached()


def test_an_entry_removed_by_hand_while_its_eviction_fails_is_missed_at_once():
    rig, _ = with_a_doomed_bundle()
    rig.switch.remove(*rig.cached())
    rig.drain()
    assert rig.status["repairs"] == 1 and rig.status["entries"] == 0


@pytest.mark.parametrize(("eth_type", "warnings"), [(0x88CC, 0), (0x0800, 1)])
def test_a_foreign_entry_is_left_alone_with_one_warning_if_it_overlaps(eth_type, warnings, caplog):
    rig = warm_rig(0, "rules", audit_interval=0.1)
    rig.capacity += 1
    rig._suspended = True
    foreign = Flow(5, frozenset({("eth_type", eth_type, 0xFFFF)}), (), b"", 0xABC, 0, 0.0)
    rig.switch.flows[foreign.priority, foreign.match] = foreign
    rig._outage(rig._new_controller, packets=0)
    rig.traffic(60, pace=8)
    rig.edit(rig.table.random_edits(rig.rng))
    rig.settle()
    assert foreign in rig.cached() and not rig.status["repairs"]
    assert rig.status["entries"] == len(rig.cached()) - 1
    assert caplog.text.count("another application's entry (cookie 0xabc, priority 5) overlaps") == warnings


@pytest.mark.parametrize("settle", [0, 0.3])
def test_another_table_miss_entry_is_replaced_with_a_warning_and_ours_without(settle, caplog):
    rig = warm_rig(0, "rules", settle=settle)
    rig._outage(rig._new_controller, packets=0)
    rig.rest()
    assert "table-miss" not in caplog.text
    before = contents(rig)
    rig.switch.flows[0, frozenset()].cookie = 0xABC
    rig._outage(rig._new_controller, packets=0)
    rig.rest()
    assert caplog.text.count("another application's table-miss entry (cookie 0xabc); ours replaces it") == 1
    assert contents(rig) == before and rig.switch.flows[0, frozenset()].cookie != 0xABC
