"""Switches that are slow, confirm early, run full, refuse, buffer, have meters or have several tables."""

import random

import pytest

from rulecache.cache.room import PROBE_SECONDS
from rulecache.openflow.flow_table import SILENCE_SECONDS
from tests.support.graphs import random_routes, random_wildcards
from tests.support.model_faults import WAYS, FaultRig
from tests.support.model_rig import Rig
from tests.support.model_slow import SlowSwitch
from tests.support.model_switch import ModelSwitch
from tests.support.model_variants import BufferingSwitch, LaterTableSwitch, MeteredSwitch


def plain_rig(seed, switch, **settings):
    case = (random_routes, random_wildcards)[seed // 2 % 2](random.Random(seed), 20)
    return Rig(case, seed, switch=switch, **{"capacity": 8, "alpha": 1, **settings})


def run_early_confirmer(seed, way, settle):
    switch = SlowSwitch(seed, rate=40, lag=0.4, bundles=False)
    rig = FaultRig(seed, way, switch=switch, settle=settle)
    fullest = 0
    for burst in range(12):
        if burst % 4 == 3:
            rig.change()
        rig.traffic(40, pace=50)
        fullest = max(fullest, len(rig.cached()))
        # Misses are answered all along, not only at the end.
        assert (
            len(rig.sent) - rig.status["misses"] - sum(not one.by_controller for one in switch.deliveries)
            < 20
        )
    rig.rest()
    assert not +rig.losses
    return fullest, rig.status["hits"]


@pytest.mark.parametrize("way", WAYS)
def test_settling_keeps_the_promise_on_a_slow_switch_that_confirms_early(way):
    fullest, hits = zip(*(run_early_confirmer(seed, way, settle=0.45) for seed in range(4)))
    assert max(fullest) == 10 and min(hits) > 50


def test_without_settling_that_switch_does_send_packets_the_wrong_way():
    with pytest.raises(AssertionError, match="in force"):
        for seed in range(4):
            run_early_confirmer(seed, "rules", settle=0)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", [2, 3])
def test_capacity_lost_to_a_full_table_is_probed_and_regained(seed, way, caplog):
    rig = FaultRig(seed, way, capacity=6)
    rig.rest()
    rig.limit()

    def run(periods):
        for _ in range(periods):
            rig.drain()
            rig.now += PROBE_SECONDS
            rig.traffic(100, pace=8)
            rig.rest()

    run(3)
    assert len(rig.cached()) <= 3 <= rig.status["capacity"] <= 4
    assert caplog.text.count("table full; the capacity is now 3") == 1
    rig.switch.limit = 1000
    run(5)
    assert rig.status["capacity"] == 6 and len(rig.cached()) > 3


@pytest.mark.parametrize("seed", range(4))
def test_a_refused_entry_is_reported_once_with_its_rules_line(seed, caplog):
    rig = FaultRig(seed, "rules", capacity=30)
    key = rig.table.by_strength()[0]
    rig.switch.refuses = lambda mod: mod.priority and mod.match in rig.table.matches(key)
    for _ in range(3):
        for _ in range(10):
            rig.send(rig.packet(rig.header_for(0)))
            rig.settle()
        rig.rest()
        rig.now += PROBE_SECONDS
    (said,) = [line for line in caplog.messages if "refused" in line]
    assert f"the rule of line {list(rig.table.rules).index(key) + 1}:" in said


@pytest.mark.parametrize("seed", range(4))
def test_buffered_misses_are_forwarded_whole_and_every_buffer_is_freed(seed):
    rig = plain_rig(seed, BufferingSwitch(seed))
    rig.traffic(200)
    rig.check_all()
    assert not rig.switch.buffers
    answered = [delivery for delivery in rig.switch.deliveries if delivery.by_controller]
    assert any(len(delivery.frame) > rig.switch.HEADERS and delivery.actions for delivery in answered)
    assert any(not delivery.actions for delivery in answered)


@pytest.mark.parametrize("seed", range(4))
def test_only_the_chosen_table_is_touched_and_its_size_is_taken(seed):
    rig = plain_rig(seed, LaterTableSwitch(seed, limit=9), table_id=3, capacity=None, audit_interval=0.2)
    rig.traffic(150)
    rig.check_all()
    assert rig.status["capacity"] == 8 and rig.status["hits"] and not rig.status["repairs"]


@pytest.mark.parametrize("seed", range(0, 12, 2))
def test_the_miss_entry_uses_a_meter_also_if_an_earlier_run_left_one(seed, caplog):
    switch = MeteredSwitch(seed)
    for rate in (500, 70):
        switch.flows.clear()
        rig = plain_rig(seed, switch, miss_rate=rate, audit_interval=0.2)
        rig.traffic(30)
        rig.check_at_rest()
        assert switch.meters == {switch.miss_meter: rate}
        assert not rig.status["repairs"] and not rig.status["errors"] and not caplog.messages


@pytest.mark.parametrize("seed", range(6))
def test_a_switch_without_meters_is_served_without_one_after_one_warning(seed, caplog):
    rig = plain_rig(seed, ModelSwitch(seed), miss_rate=500, audit_interval=0.2)
    rig.traffic(60, pace=30)  # slow enough for installs to overtake packets
    rig.settle()
    rig.check_packets()
    (said,) = caplog.messages
    assert "going on without one" in said
    assert rig.status["hits"] == sum(not delivery.by_controller for delivery in rig.switch.deliveries)
    assert rig.status["hits"] and not rig.status["repairs"]


def test_a_switch_that_falls_silent_is_dropped_but_not_one_that_is_idle(caplog):
    rig = plain_rig(0, ModelSwitch(0))
    rig.settle()
    for _ in range(3):
        rig.now += 2 * SILENCE_SECONDS
        rig.drain()
    for _ in range(SILENCE_SECONDS + 2):
        assert rig.status["connected"]
        rig.now += 1
        rig.feed_controller()
    assert rig.connection.closed and not rig.status["connected"]
    assert "no answer for 60 s" in caplog.text


def test_a_silent_switch_is_dropped_with_audits_turned_off_too():
    rig = plain_rig(0, ModelSwitch(0), audit_interval=0)
    rig.settle()
    for _ in range(2 * SILENCE_SECONDS):
        rig.now += 1
        rig.feed_controller()
    assert rig.connection.closed


@pytest.mark.parametrize("way", WAYS)
def test_a_new_connection_waits_for_what_the_last_one_left_unsettled(way):
    for seed in range(4):
        switch = SlowSwitch(seed, rate=40, lag=0.4, bundles=False)
        rig = FaultRig(seed, way, ("cut", "restart", "restart_with_change", "change"), switch, settle=0.45)
        for _ in range(8):
            rig.episode()
            assert not rig.status["repairs"]
