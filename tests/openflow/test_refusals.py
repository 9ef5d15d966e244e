"""A refusal expires: once its cause has passed, the switch gets what it refused."""

import random

import pytest

from rulecache.cache.pacing import FIRST_SECONDS, LONGEST_SECONDS
from rulecache.formats.flows.syntax import parse_flow
from rulecache.table.wildcards import WildcardTable
from tests.support import model_wire as wire
from tests.support.graphs import random_routes
from tests.support.model_rig import Rig
from tests.support.model_switch import ModelSwitch
from tests.support.model_variants import METER_MOD, MeteredSwitch


def rig_on(switch, **settings):
    case = random_routes(random.Random(0), 12)
    return Rig(case, switch=switch, policy="recursive-lru", capacity=20, audit_interval=0, **settings)


def run(rig, seconds):
    end = rig.now + seconds
    while rig.now < end:
        rig.traffic(12, pace=2)
        rig.drain()
        rig.now += max(1, seconds / 40)


@pytest.mark.parametrize("seed", range(4))
def test_refused_entries_are_cached_once_the_switch_takes_them(seed):
    rig = rig_on(ModelSwitch(seed))
    rig.switch.refuses = lambda mod: mod.priority
    run(rig, 3)
    assert rig.status["errors"] and not rig.installed()
    refused = set(rig.connection.switch.cache.choice.refused)
    rig.switch.refuses = lambda mod: False
    run(rig, 3 * FIRST_SECONDS)
    rig.check_all()
    assert refused & rig.installed().keys()


def test_a_lasting_refusal_is_tried_ever_more_rarely():
    rig = rig_on(ModelSwitch())
    rig.switch.refuses = lambda mod: mod.priority
    run(rig, 2 * LONGEST_SECONDS)
    before = len(rig.flow_mods)
    run(rig, 2 * LONGEST_SECONDS)
    assert 0 < len(rig.flow_mods) - before <= 3 * len(rig.rules)


def test_caching_resumes_when_a_refused_pinned_flow_is_taken():
    switch = ModelSwitch()
    switch.refuses = lambda mod: mod.priority > 60_000
    rig = rig_on(switch, pinned=WildcardTable([parse_flow("arp,actions=output:1")]))
    run(rig, 3)
    assert len(switch.flows) == 1
    switch.refuses = lambda mod: False
    run(rig, 2 * FIRST_SECONDS)
    rig.check_all()
    assert rig.installed() and len(switch.flows) == len(rig.installed()) + 2


def test_a_refused_table_miss_entry_is_sent_again_also_without_audits():
    switch, asked = ModelSwitch(), []
    switch.refuses = lambda mod: asked.append(mod) or len(asked) == 1
    rig = rig_on(switch)  # which waits for that entry
    assert rig.now > FIRST_SECONDS
    assert [flow.is_table_miss for flow in switch.flows.values()] == [True]


def test_a_meter_is_used_once_the_switch_has_one_free():
    switch = MeteredSwitch()
    usual = switch.handlers[METER_MOD]
    switch.handlers[METER_MOD] = lambda xid, body: switch.send(wire.Type.ERROR, xid, bytes([0, 12, 0, 10]))
    rig = rig_on(switch, miss_rate=500)
    rig.drain()
    assert switch.miss_meter is None
    switch.handlers[METER_MOD] = usual
    run(rig, 2 * FIRST_SECONDS)
    assert switch.meters == {switch.miss_meter: 500}
