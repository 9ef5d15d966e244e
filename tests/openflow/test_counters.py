"""Hits and per-rule counts equal what the model switch delivered, however its counters behave."""

import random

import pytest

from rulecache.openflow.group import SwitchGroup
from tests.support.graphs import random_routes
from tests.support.model_rig import Rig
from tests.support.model_switch import ModelSwitch

ALL_ONES = 2**64 - 1


class CountingSwitch(ModelSwitch):
    """`shown` turns an entry's true packets and bytes into what the switch reports."""

    def __init__(self, shown):
        super().__init__()
        self._shown = shown

    def counts(self, flow):
        return self._shown(flow.packets, flow.octets)


def rig_on(switch, capacity=6):
    case = random_routes(random.Random(1), 12)
    return Rig(case, switch=switch, policy="recursive-lru", capacity=capacity, poll_interval=0.02)


def counted(rig):
    tallies = rig.controller.live.tallies.values()
    return sum(tally.packets for tally in tallies), sum(tally.octets for tally in tallies)


def missed(rig):
    hits = {delivery.frame for delivery in rig.switch.deliveries if not delivery.by_controller}
    assert len(hits) > 50
    return rig.sent.keys() - hits


@pytest.mark.parametrize("width", [32, 64])
def test_counters_that_wrap_lose_and_invent_nothing(width):
    """They are found near their end on connecting, as after a long life under another controller."""
    rig = rig_on(CountingSwitch(lambda *counts: [count % 2**width for count in counts]), capacity=30)
    rig.traffic(300)
    rig.settle()
    held = len(rig.switch.flows)
    for flow in rig.switch.flows.values():
        flow.packets, flow.octets = 2**width - 3, 2**width - 100
    rig.controller = SwitchGroup(rig.controller.live.full, rig.controller.settings)
    rig.connect()
    rig.settle()
    rig.sent.clear()
    rig.traffic(300)
    rig.settle()
    assert held > 5 and any(flow.packets > 2**width for flow in rig.switch.flows.values())
    assert counted(rig) == (300, sum(map(len, rig.sent)))


@pytest.mark.parametrize("ones", [ALL_ONES, 2**32 - 1])
def test_byte_counters_that_are_not_kept_are_no_traffic(ones):
    rig = rig_on(CountingSwitch(lambda packets, octets: (packets, ones)))
    rig.traffic(300)
    rig.check_all()
    assert counted(rig) == (300, sum(map(len, missed(rig))))
    assert not rig.status["warnings"]


def test_packet_counters_that_are_not_kept_are_no_traffic_and_are_warned_of(caplog):
    rig = rig_on(CountingSwitch(lambda packets, octets: (ALL_ONES, octets)))
    rig.traffic(300)
    rig.check_at_rest()
    assert counted(rig) == (len(missed(rig)), sum(map(len, rig.sent)))
    assert rig.status["hits"] == 0
    assert "keeps no packet counters" in rig.status["warnings"][0] and caplog.text.count("keeps no") == 1


def test_counters_that_someone_resets_go_on_from_zero():
    rig = rig_on(ModelSwitch())
    for _ in range(3):
        rig.traffic(100)
        rig.settle()
        for flow in rig.switch.flows.values():
            flow.packets = flow.octets = 0
        rig.settle()
    assert counted(rig) == (300, sum(map(len, rig.sent)))


def test_hits_while_the_connection_was_down_are_counted():
    rig = rig_on(ModelSwitch())
    rig.traffic(100)
    rig.settle()
    rig.connection.close()
    packets = [rig.packet(rig.header_for(entry)) for entry in list(rig.installed()) * 5]
    packets = [packet for packet in packets if not rig.switch.lookup(packet).is_table_miss]
    for packet in packets:
        rig.send(packet)
    rig.connect()
    rig.check_all()
    assert packets and counted(rig) == (len(rig.sent), sum(map(len, rig.sent)))
