"""Malformed packets and messages are counted, raise nothing, and do not stop the misses around them."""

import random
import struct

import pytest

from rulecache.table.actions import Action
from tests.support import model_wire as wire
from tests.support.graphs import NETWORK, random_routes, random_wildcards
from tests.support.model_packets import ipv4
from tests.support.model_rig import Rig
from tests.support.model_switch import ModelSwitch
from tests.support.model_wire import Type

FORWARD = (Action("output", 3),)
UNMATCHED = ipv4(1, NETWORK + 999, NETWORK + 999)


def quiet_rig(seed=0, make=random_routes, **options):
    rig = Rig(make(random.Random(seed), 16), seed, default=FORWARD, alpha=1, **{"capacity": 5, **options})
    rig.settle()
    return rig


def packet_in(rig, frame=UNMATCHED.frame):
    """As the rig's switch would send it from its table-miss entry."""
    (cookie,) = (flow.cookie for flow in rig.switch.flows.values() if flow.is_table_miss)
    rig.switch.send_packet_in(1, frame, cookie)
    return rig.switch.take_output()


def resized(message):
    return message[:2] + struct.pack("!H", len(message)) + message[4:]


def replaced(message, at, new):
    return message[:at] + new + message[at + len(new) :]


def mangled(rng, data, keep=0):
    """With a few bytes changed, and perhaps cut or lengthened, but to no less than `keep`."""
    data = bytearray(data)
    for _ in range(rng.randrange(4)):
        place = rng.randrange(min(len(data), rng.choice((24, 64, 999))))
        data[place] = rng.choice((0, 1, 0xFF, rng.randrange(256)))
    if rng.random() < 0.3:
        del data[rng.randint(keep, len(data)) :]
    elif rng.random() < 0.1:
        data += rng.randbytes(rng.randrange(20))
    return bytes(data)


FAULTS = {
    "old version": lambda good: replaced(good, 0, b"\x01"),
    "unknown type": lambda good: replaced(good, 1, b"\xee"),
    "only a header": lambda good: resized(good[:8]),
    "no match": lambda good: resized(good[:24]),
    "no ingress port": lambda good: replaced(good, 28, b"\x80\x00\x02\x04"),
    "match past the end": lambda good: replaced(good, 26, b"\xff\xf0"),
    "frame shorter than stated": lambda good: resized(good[:-5]),
    "runt frame": lambda good: resized(replaced(good, 12, b"\x00\x05")[:47]),
    "short error": lambda good: wire.message(Type.ERROR, 0xFFFFFFFF, b"\0"),
    "short flow-removed": lambda good: wire.message(Type.FLOW_REMOVED, 0, bytes(20)),
    "short multipart reply": lambda good: wire.message(Type.MULTIPART_REPLY, 0xFFFFFFFF, bytes(2)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_malformed_message_is_counted_once_wherever_the_stream_is_cut(fault):
    rig = quiet_rig()
    good = packet_in(rig)
    stream = good + FAULTS[fault](good) + good
    rig.connection.take_passed()
    for cut in range(1, len(stream)):
        rig.connection.receive(rig.now, stream[:cut])
        rig.connection.receive(rig.now, stream[cut:])
        assert (rig.status["errors"], rig.status["misses"]) == (cut, 2 * cut)
    rig.drain()
    assert rig.switch.deliveries == [(1, UNMATCHED.frame, FORWARD, True)] * 2 * (len(stream) - 1)
    assert rig.connection.take_passed() == b""


@pytest.mark.parametrize("length", range(8))
def test_length_that_loses_the_framing_closes_only_that_connection(length):
    rig = quiet_rig()
    good = packet_in(rig)
    rig.connection.receive(rig.now, good + replaced(good, 2, struct.pack("!H", length)) + good)
    assert rig.connection.closed
    assert [rig.status[name] for name in ("connected", "errors", "misses")] == [False, 1, 1]
    rig.connect()
    rig.traffic(30)
    rig.check_at_rest()
    rig.check_packets()


def test_messages_of_others_reach_the_framework_unchanged():
    rig = quiet_rig()
    rig.connection.take_passed()
    rig.switch.send(Type.ECHO_REQUEST, 5, b"ping")
    rig.switch.send(Type.BARRIER_REPLY, 6)
    rig.switch.send_packet_in(2, UNMATCHED.frame, cookie=42, reason=1)
    stream = rig.switch.take_output()
    for byte in stream:
        rig.connection.receive(rig.now, bytes([byte]))
    assert rig.connection.take_passed() == stream
    assert (rig.status["errors"], rig.status["misses"]) == (0, 0)


@pytest.mark.parametrize("make", [random_routes, random_wildcards])
def test_every_mangled_frame_is_counted_and_goes_out_unchanged_or_not_at_all(make):
    rig = quiet_rig(make=make)
    frames = [mangled(rig.rng, rig.packet(rig.random_header()).frame) for _ in range(1000)]
    rig.to_controller += b"".join([packet_in(rig, frame) for frame in frames])
    rig.check_at_rest()
    runts = sum(len(frame) < 14 for frame in frames)
    assert (rig.status["errors"], rig.status["misses"]) == (runts, len(frames) - runts)
    assert runts > 0 and set() < {delivery.frame for delivery in rig.switch.deliveries} <= set(frames)


def test_largest_packet_in_raises_nothing():
    rig = quiet_rig()
    frame = UNMATCHED.frame.ljust(0xFFFF - 42, b"\0")
    rig.to_controller += packet_in(rig, frame)
    rig.check_at_rest()
    assert rig.switch.deliveries == [(1, frame, FORWARD, True)]


class GarblingSwitch(ModelSwitch):
    """Sends mangled copies ahead of its messages, so they carry the ids that the controller waits for."""

    spared = (Type.HELLO, Type.FEATURES_REPLY)

    def send(self, kind, xid, body=b""):
        if kind not in self.spared and self.rng.random() < 0.5:
            self._output += resized(mangled(self.rng, wire.message(kind, xid, body), keep=8))
        super().send(kind, xid, body)


@pytest.mark.parametrize("make", [random_routes, random_wildcards])
def test_mangled_messages_of_every_kind_raise_nothing_and_misses_are_still_answered(make):
    errors = 0
    for seed in range(12):
        rng = random.Random(seed)
        switch = GarblingSwitch(seed, limit=5, claimed_limit=8)
        options = {"capacity": rng.choice((None, 6)), "policy": rng.choice(("tc", "bucketing-bypass"))}
        rig = Rig(make(rng, 16), seed, switch=switch, default=FORWARD, alpha=1, poll_interval=0.05, **options)
        switch.after_flow_mod = lambda mod: None  # nothing can be promised of a switch that lies
        rig.traffic(60)
        rig.connect()  # with entries left over to be read back
        rig.traffic(60)
        switch.spared += (Type.ROLE_REPLY,)  # told that it is not master, a controller rightly stands by
        for _ in range(60):
            rig.now += 0.3
            rig.feed_controller()
            rig.feed_switch()
            switch.run(rig.now)
        packet = rig.packet((1, NETWORK + 999, NETWORK + 999, 17, 9))
        rig.to_controller += rig.switch.take_output() + packet_in(rig, packet.frame)
        while rig.to_controller or rig.to_switch or switch.queue:
            rig.step()
        answered = packet.frame in {delivery.frame for delivery in switch.deliveries}
        assert answered or not rig.right_actions(packet), seed
        errors += rig.status["errors"] - len(switch.errors)
    assert errors > 100
