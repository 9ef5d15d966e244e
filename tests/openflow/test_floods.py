"""More misses than the controller can answer."""

import random

import pytest

from rulecache.openflow.connection import backlog
from rulecache.openflow.connection import stream as connection
from tests.support import model_wire as wire
from tests.support.graphs import random_routes
from tests.support.model_rig import Rig
from tests.support.model_switch import ModelSwitch
from tests.support.model_variants import BufferingSwitch


@pytest.fixture
def small_bounds(monkeypatch):
    monkeypatch.setattr(backlog, "MOST_PACKETS", 512)
    monkeypatch.setattr(connection, "_MISSES_A_CALL", 256)


def flooded(switch, packets):
    rig = Rig(random_routes(random.Random(0), 20), switch=switch, capacity=8)
    rig.settle()
    for _ in range(packets):
        rig.send(rig.packet(rig.random_header()))
    return rig


@pytest.mark.parametrize(("size", "fitting"), [(1000, backlog.MOST_PACKETS // 100), (1 << 20, 32)])
def test_the_backlog_is_bounded_in_packets_and_in_bytes_and_sheds_the_oldest(size, fitting):
    waiting = backlog.Backlog()
    runs = [number.to_bytes(size, "big") for number in range(fitting + 3)]
    shed = [each for run in runs for each in waiting.push(run, 100)]
    assert shed == [(run, 100) for run in runs[:3]]
    assert waiting.packets == 100 * fitting and waiting.pop() == (runs[3], 100)


def test_other_messages_overtake_waiting_misses_and_installs_go_on(small_bounds):
    rig = flooded(ModelSwitch(0), 1500)
    rig.connection.take_passed()
    rig.switch.send(wire.Type.ECHO_REQUEST, 7)
    rig.feed_controller()
    assert rig.connection.is_behind
    assert rig.connection.take_passed() == wire.message(wire.Type.ECHO_REQUEST, 7)
    assert wire.Type.FLOW_MOD in {message[1] for message in wire.split_messages(bytearray(rig.to_switch))}


def test_each_miss_is_answered_or_counted_as_shed_and_its_buffer_is_freed_either_way(small_bounds, caplog):
    rig = flooded(BufferingSwitch(0), 1500)
    rig.settle()
    status, deliveries = rig.status, rig.switch.deliveries
    assert status["misses"] == 1500 and 1500 - 256 - 512 <= status["shed"] < 1500 - 512
    assert not rig.switch.buffers and not rig.switch.violations
    assert all(one.actions in ((), rig.right_actions(rig.sent[one.frame])) for one in deliveries)
    lost = sum(one.actions != rig.right_actions(rig.sent[one.frame]) for one in deliveries)
    assert 0 < lost <= status["shed"] <= sum(not one.actions for one in deliveries)
    assert caplog.text.count("shedding") == 1


def test_misses_that_still_wait_when_the_connection_ends_are_counted_as_shed(small_bounds):
    rig = flooded(ModelSwitch(0), 700)
    rig.feed_controller()
    assert not rig.status["shed"]
    rig.connection.close()
    assert (rig.status["misses"], rig.status["shed"]) == (700, 700 - 256)
