import struct

import pytest

from rulecache.errors import InputError
from rulecache.formats.flows.port_names import PortNames, naming
from rulecache.formats.flows.syntax import parse_actions, parse_flow
from rulecache.openflow import wire
from rulecache.openflow.connection.peer import Peer, Reception
from rulecache.openflow.connection.stream import SwitchStream
from rulecache.openflow.group import SwitchGroup
from rulecache.settings.loading import load_table
from rulecache.settings.options import Settings
from rulecache.settings.values import Address
from rulecache.table.fields import IPV4, make_header


def started(tmp_path, rules, **options):
    (tmp_path / "rules").write_text(rules)
    settings = Settings(rules=str(tmp_path / "rules"), capacity=9, **options)
    with naming(PortNames(settings.port_names, provisional=True)) as ports:
        return SwitchGroup(load_table(settings, need_actions=True).full, settings, ports)


def port(name, number):
    return struct.pack("!I12x16s32x", number, name.encode())


def connect(controller, dpid, **ports):
    """Each port comes in a part of its own."""
    connection = SwitchStream(controller)
    connection.receive(0, wire.message(wire.FEATURES_REPLY, 1, struct.pack("!Q16x", dpid)))
    for left, pair in zip(reversed(range(len(ports))), ports.items()):
        assert not (controller.waiting_ports and connection.take_output())
        body = struct.pack("!HH4x", 13, left > 0) + port(*pair)
        connection.receive(0, wire.message(wire.MULTIPART_REPLY, 2, body))
    if not connection.closed:  # the switch ignores the question of roles, and answers the barrier behind it
        connection.receive(
            0, wire.message(wire.BARRIER_REPLY, int.from_bytes(connection.take_output()[-4:], "big"))
        )
    return connection


def actions(controller, **fields):
    return controller.live.full.outcome(make_header(**fields)).actions


def test_the_first_switch_with_every_name_gives_the_numbers(tmp_path):
    rules = "in_port=1,actions=9\nin_port=a,actions=output:b"
    controller = started(tmp_path, rules, default="output:a", pinned=("ip,actions=output:b",))
    assert "no port named 'b'" in connect(controller, 1, a=5).refusal
    assert connect(controller, 2, a=1, b=2).switch
    assert actions(controller, in_port=1) == actions(controller, eth_type=IPV4) == parse_actions("2")
    assert actions(controller, in_port=3) == parse_actions("1")
    assert "'b' has number 7" in connect(controller, 3, a=1, b=7).refusal
    assert connect(controller, 4, b=2, a=1, c=3).switch
    assert sorted(controller.switches) == [2, 4]


def test_a_switch_that_keeps_coming_back_without_a_port_is_counted_each_time_and_logged_once(
    tmp_path, caplog
):
    reception = Reception([started(tmp_path, "actions=output:a")])
    for now in range(3):
        session = Peer(reception, Address("127.0.0.1", 1), now)
        session.receive(now, wire.message(wire.HELLO, 0))
        session.receive(now, wire.message(wire.FEATURES_REPLY, 1, struct.pack("!Q16x", 1)))
        session.receive(
            now, wire.message(wire.MULTIPART_REPLY, 2, struct.pack("!HH4x", 13, 0) + port("b", 1))
        )
        assert session.closed
    assert (reception.refusals, caplog.text.count("no port named 'a'"), reception.peers) == (3, 1, {})


def test_next_hops_may_name_ports(tmp_path):
    controller = started(tmp_path, "0.0.0.0/0 up", next_hops={"up": "output:a"})
    connect(controller, 1, a=5)
    assert actions(controller, eth_type=IPV4) == parse_actions("5")


def test_configured_numbers_are_held_against_the_switch(tmp_path):
    assert connect(started(tmp_path, "actions=output:a", port_names={"a": 1}), 1, a=2).closed


def test_renumbering_a_port_in_use_ends_the_connection(tmp_path):
    connection = connect(started(tmp_path, "actions=output:a"), 1, a=1)
    for reason, name, number in (0, "b", 2), (1, "a", 1), (0, "a", 3):
        assert not connection.closed
        connection.receive(0, wire.message(12, 0, struct.pack("!B7x", reason) + port(name, number)))
    assert connection.closed


def test_a_change_may_use_the_names_that_the_switches_agree_on(tmp_path):
    controller = started(tmp_path, "actions=1")
    connect(controller, 1, a=1, b=2)
    connect(controller, 2, a=1, b=3)
    with pytest.raises(InputError, match="unknown port 'b'"), controller.naming_ports():
        parse_flow("actions=output:b")
    with controller.naming_ports():
        assert parse_flow("actions=output:a") == parse_flow("actions=1")
    assert connect(controller, 3, a=4).closed
