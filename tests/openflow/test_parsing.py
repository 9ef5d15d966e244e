"""Misses that wait for a setting of the switch, and the short cuts of the miss path."""

import struct
from random import Random

import pytest

from rulecache.cache.cache import Cache
from rulecache.cache.counters import Counters
from rulecache.formats.flows.syntax import parse_flow
from rulecache.openflow import parsing, wire
from rulecache.openflow.forwarding import forward, forward_held, forward_plain
from rulecache.openflow.group import SwitchGroup
from rulecache.openflow.switch import CachingSwitch
from rulecache.openflow.wire.cookies import MISS_COOKIE
from rulecache.openflow.wire.outbox import PACKET_OUT_XID, Outbox
from rulecache.settings.options import Settings
from rulecache.table import prefix
from rulecache.table.actions import Action, Outcome
from rulecache.table.frames import parse_frame
from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes
from rulecache.table.wildcards import WildcardTable
from tests.openflow.ovs.test_frames import KINDS, V4
from tests.support.graphs import NETWORK
from tests.support.model_packets import ipv4
from tests.support.traffic import fragment, patched, tagged

DNS, OTHER = (ipv4(1, NETWORK, NETWORK + 1, 17, port, bytes(20)).frame for port in (53, 54))


def flows(*lines):
    return WildcardTable([parse_flow(line) for line in lines])


def miss(frame):
    head = struct.pack(
        "!IHBBQHHII6x", wire.NO_BUFFER, len(frame), 0, 0, MISS_COOKIE, 1, 12, wire.OXM_IN_PORT, 1
    )
    return wire.message(wire.PACKET_IN, 0, head + frame)


class Bench:
    """A `CachingSwitch` whose messages the test reads and answers itself."""

    def __init__(self, full):
        self.outbox, settings = Outbox(), Settings(capacity=50, policy="adaptive")
        self.switch = CachingSwitch(
            Cache(1, SwitchGroup(full, settings).live, settings, Counters(), 0), self.outbox, 0
        )
        (self.first_question,) = self.turn(0)[1]

    def turn(self, now, *frames):
        """The frames sent on, each with its actions, and the ids of the questions asked."""
        for frame in frames:
            if not forward_plain(self.switch, self.outbox, miss(frame), 0, [], 1):
                forward(self.switch, self.outbox, miss(frame))
        forward_held(self.switch, self.outbox, now)
        data, sent, asked = b"".join(self.outbox), [], []
        self.outbox.clear()
        while data:
            _, kind, length, xid = wire.HEADER.unpack_from(data)
            if kind == wire.PACKET_OUT and xid == PACKET_OUT_XID:
                end = 24 + int.from_bytes(data[16:18], "big")
                sent.append((data[24:end], data[end:length]))
            elif kind in (parsing.GET_CONFIG_REQUEST, wire.PACKET_OUT):
                asked.append(xid)
            data = data[length:]
        return sent, asked

    def tell_mode(self, xid, mode):
        kind = parsing.GET_CONFIG_REPLY
        assert self.switch.parsing.on_message(
            kind, xid, wire.message(kind, xid, struct.pack("!HH", mode, 128))
        )


def output(port):
    return wire.encode_actions((Action("output", port),))


@pytest.fixture
def bench():
    return Bench(FullTable(flows("priority=2,udp,tp_dst=53,actions=3", "priority=1,ip,actions=2")))


@pytest.mark.parametrize(
    ("mode", "ports"), [(parsing.NORMAL, [2]), (parsing.NX_MATCH, [3]), (parsing.DROP, [])]
)
def test_only_an_answer_to_a_later_question_releases_a_miss(bench, mode, ports):
    first = fragment(DNS, 0)
    assert bench.turn(0, first) == ([], [])
    bench.tell_mode(bench.first_question, parsing.NORMAL)
    sent, (question,) = bench.turn(0)
    assert sent == []
    bench.tell_mode(question, mode)
    assert bench.turn(0) == ([(output(port), first) for port in ports], [])


def test_a_miss_whose_rule_is_the_same_either_way_does_not_wait(bench):
    frames = fragment(OTHER, 0), fragment(DNS, 185)
    assert bench.turn(0, *frames) == ([(output(2), frame) for frame in frames], [])


def test_a_lost_probe_is_repeated_and_a_miss_without_an_answer_is_shed(bench):
    assert len(bench.turn(0, tagged(tagged(DNS, 5), 6))[1]) == 1
    assert bench.turn(0.1) == ([], [])
    assert len(bench.turn(1)[1]) == 1
    assert bench.turn(parsing.PATIENCE_SECONDS + 1) == ([], [])
    assert bench.switch.cache.counters.shed == 1


def test_the_misses_that_wait_are_bounded(bench):
    bench.tell_mode(bench.first_question, parsing.NORMAL)
    _, (question,) = bench.turn(0, *[fragment(DNS, 0)] * (parsing.MOST_HELD + 10))
    bench.tell_mode(question, parsing.NORMAL)
    assert (len(bench.turn(0)[0]), bench.switch.cache.counters.shed) == (parsing.MOST_HELD, 10)


PINNED = ["tcp,tp_dst=179", "udp,tp_src=0", "tcp,tp_dst=0x100/0xff00", "ip,nw_dst=224.0.0.0/4", "sctp", "arp"]
PINNED += ["ip,nw_dst=198.18.0.179", "udp,tp_src=179,in_port=2", "dl_vlan=5", "icmp,icmp_type=3"]


@pytest.mark.parametrize(
    "pinned", [[], PINNED[:1], PINNED[1:3], PINNED[3:], ["dl_dst=01:00:00:00:00:00/01:00:00:00:00:00"]]
)
def test_the_short_cuts_give_what_a_full_parse_and_lookup_give(pinned):
    routes, rng = Routes(), Random(0)
    for port, length in enumerate((0, 1, 32), 2):
        routes.outcomes[prefix.pack(0, length, False)] = Outcome((Action("output", port),))
    full = FullTable(RouteTable(routes), flows(*(f"{match},actions=7" for match in pinned)))
    frames = [frame for kind in KINDS[:-1] for frame in kind()]
    for frame in rng.choices(V4, k=600):
        frame = patched(frame, 30, rng.choice((b"\xe0\0\0\5", b"\xc6\x12\0\xb3", rng.randbytes(4))))
        frames.append(patched(frame, 34, struct.pack("!HH", *rng.choices((0, 179, 435, 1000), k=2))))
    bench, answered = Bench(full), 0
    for frame in frames:
        bench.outbox.clear()
        if forward_plain(bench.switch, bench.outbox, miss(frame), 0, [], 1):
            answered += 1
            actions = wire.encode_actions(full.outcome(parse_frame(1, frame)).actions)
            assert b"".join(bench.outbox)[24:] == (actions and actions + frame), frame.hex()
    assert answered > len(frames) / 5
