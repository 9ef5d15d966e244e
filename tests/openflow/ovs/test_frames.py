"""`parse_frame` reads odd frames as Open vSwitch does, under each of its settings.

Each frame gets a source address of its own, and a flow that matches every field of our parse exactly.
If the switch reads any field otherwise, the frame does not come out.
"""

import struct
from ipaddress import ip_network
from random import Random

import pytest

from rulecache.lab.packets import build_frame
from rulecache.table import prefix
from rulecache.table.actions import Outcome
from rulecache.table.fields import ARP, FIELDS, ICMP, ICMPV6, IPV4, IPV6, SCTP, TCP, UDP
from rulecache.table.frames import DependsOnSettings, Reading, parse_frame, possible_readings
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes
from tests.support.dummy import Bridge
from tests.support.flowtext import field_text
from tests.support.headers import random_header
from tests.support.switch_settings import set_fragment_mode, vlan_limit
from tests.support.traffic import SNAP, fragment, in_snap, patched, tagged, with_extension, with_options


def plain(eth_type, protocol=None, **fields):
    match = Match().with_field("eth_type", eth_type)
    if protocol is not None:
        fields.update(ip_proto=protocol, ip_dscp=46, ip_ecn=1)
    for name, value in fields.items():
        match = match.with_field(name, value)
    return build_frame(random_header(match, Random(f"{eth_type} {protocol}")), b"payload!")


V4 = [plain(IPV4, protocol) for protocol in (TCP, UDP, SCTP, 2, 47, 51, ICMPV6)]
V4.append(plain(IPV4, ICMP, icmpv4_type=3, icmpv4_code=4))
V6 = [plain(IPV6, protocol) for protocol in (TCP, UDP, SCTP, ICMP, 50, 59, 135)]
V6 += [plain(IPV6, ICMPV6, icmpv6_type=kind, icmpv6_code=code) for kind, code in ((1, 4), (135, 0), (136, 0))]
WHO_HAS = plain(ARP)
PLAIN = [*V4, *V6, WHO_HAS, plain(0x88CC), plain(0x8847), plain(0x05FF), patched(WHO_HAS, 12, b"\x80\x35")]


def tags():
    for frame in PLAIN:
        for tci in (0, 5, 0x1000, 0xE000, 0xFFFF):
            yield from (tagged(frame, tci, eth_type) for eth_type in (0x8100, 0x88A8, 0x9100))
        yield from (tagged(tagged(frame, 5), 6, eth_type) for eth_type in (0x8100, 0x88A8))


def llc():
    for frame in (V4[0], V6[1], WHO_HAS, plain(0x05FF), tagged(V4[1], 9)):
        for snap in (SNAP, b"\xaa\xaa\x03\0\0\x0c", b"\xaa\xab\x03\0\0\0", b"\xaa\xaa\x13\0\0\0"):
            yield from (in_snap(frame, snap), tagged(in_snap(frame, snap), 5))
        yield from (patched(in_snap(frame), 12, struct.pack("!H", n)) for n in (0, 1500, 0x5FF, 0x600))


def options_and_extensions():
    for frame in V4:
        yield from (with_options(frame, b"\1" * size) for size in (4, 40))
    for frame in V6:
        for kind in (0, 43, 51, 60):
            for units, size in ((0, 8), (1, 12), (1, 16), (2, 16), (255, 8)):
                yield with_extension(frame, kind, bytes([units]) + bytes(size - 2))
        yield with_extension(with_extension(with_extension(frame, 60), 43), 0)


def fragments():
    for frame in V4 + V6:
        yield from (fragment(frame, offset, more) for offset in (0, 1, 0x1FFF) for more in (False, True))
    for frame in V4:
        yield from (patched(frame, 20, flags) for flags in (b"\x40\0", b"\x80\0", b"\x60\0"))
    for frame in V6:
        yield from (with_extension(frame, 44, struct.pack("!xHI", reserved, 7)) for reserved in (2, 4, 6))
        for offset in (0, 1):
            yield with_extension(fragment(frame, offset), 0)
            yield fragment(with_extension(frame, 60), offset)
            yield fragment(fragment(frame, offset), 0, more=False)
            yield fragment(fragment(frame, 0, more=False), offset)


def bad_lengths():
    for frame in (*V4, with_options(V4[0], b"\1" * 4)):
        yield from (patched(frame, 16, struct.pack("!H", n)) for n in (*range(18, 56), 0, 0xFFFF))
        yield from (patched(frame, 14, bytes([first])) for first in (*range(0x40, 0x50), 0x05, 0x65))
    for frame in (*V6, with_extension(V6[0], 0), fragment(V6[1], 0), fragment(V6[1], 1)):
        yield from (patched(frame, 18, struct.pack("!H", n)) for n in (*range(40), 0xFFFF))
        yield patched(frame, 14, b"\x4b")
    for words in range(16):
        yield from (patched(V4[0], 46, bytes([words << 4])), patched(V6[0], 66, bytes([words << 4])))
    for length in (b"\0\0", b"\0\7", b"\xff\xff"):
        yield from (patched(V4[1], 38, length), patched(V6[1], 58, length))
    yield from (frame + bytes(padding) for frame in PLAIN for padding in (1, 255, 256, 1000))


def arp_oddities():
    yield from (patched(WHO_HAS, at, bytes([byte])) for at in range(14, 22) for byte in (0, 1, 4, 6, 8, 255))


def cut_off():
    wrapped = [tagged(V4[0], 5), tagged(tagged(V4[1], 5), 6), in_snap(V4[1]), tagged(in_snap(WHO_HAS), 5)]
    for frame in (*PLAIN, *wrapped, with_options(V4[0], b"\1" * 8), with_extension(V6[0], 0)):
        yield from (frame[:size] for size in range(14, len(frame) + 1))  # no port takes a shorter one


def mutations():
    rng = Random(1)
    seeds = [*PLAIN, *tags(), *llc(), *options_and_extensions(), *fragments()]
    for frame in rng.choices(seeds, k=2000):
        for _ in range(rng.randint(1, 3)):
            byte = rng.choice((0, 1, 6, 8, 17, 43, 44, 51, 58, 60, rng.randrange(256)))
            frame = patched(frame, rng.randrange(12, min(len(frame), 72)), bytes([byte]))
        yield frame


KINDS = [tags, llc, options_and_extensions, fragments, bad_lengths, arp_oddities, cut_off, mutations]


def numbered(frames):
    return [patched(frame, 6, number.to_bytes(6, "big")) for number, frame in enumerate(frames, 1)]


def exact_match(header):
    bits = int.from_bytes(header, "big")
    fields = [field for field in FIELDS.values() if Match(bits).allows(field)]
    assert not bits & ~sum(field.bits for field in fields), "a field is set without its prerequisite"
    tci = FIELDS["vlan_pcp"].read(bits) << 13 | FIELDS["vlan_vid"].read(bits)
    others = [field_text(field.name, field.read(bits)) for field in fields if "vlan" not in field.name]
    return ",".join([*others, f"vlan_tci={tci:#x}"])


@pytest.mark.parametrize("kind", KINDS)
def test_parse_agrees_with_the_switch(ovs, kind):
    assert_agrees(ovs, numbered(kind()), Reading())


@pytest.mark.parametrize("reading", [Reading(1, True), Reading(2, False), Reading(2, True)], ids=str)
def test_parse_agrees_with_a_switch_of_other_settings(ovs, reading):
    frames = [*tags(), *llc(), *fragments(), *cut_off()]
    frames += [tagged(tagged(frame, 5), 6) for frame in frames[::7]]
    frames += [fragment(frame, 0) for frame in bad_lengths() if frame[12:14] == b"\x08\x00"][::3]
    with vlan_limit(ovs, reading.tags):
        assert_agrees(ovs, numbered(frames), reading)


def test_a_frame_is_parsed_without_a_reading_only_if_all_readings_agree():
    readings = [Reading(tags, ports) for tags in (1, 2) for ports in (False, True)]
    undecided = 0
    for frame in (frame for kind in KINDS for frame in kind()):
        headers = {parse_frame(1, frame, reading) for reading in readings}
        assert headers == {parse_frame(1, frame, reading) for reading in possible_readings(frame)}
        try:
            assert headers == {parse_frame(1, frame, None)}
        except DependsOnSettings:
            undecided += 1
    assert undecided > 100


def assert_agrees(ovs, frames, reading):
    ours = {frame: exact_match(parse_frame(1, frame, reading)) for frame in frames}
    with Bridge(ovs) as bridge:
        set_fragment_mode(bridge, "nx-match" if reading.fragment_ports else "normal")
        bridge.add_flows(f"{match},actions=output:2" for match in ours.values())
        agreed = {frame for _, frame in bridge.forward_alone([(1, frame) for frame in ours])}
    assert {frame.hex(): match for frame, match in ours.items() if frame not in agreed} == {}


def test_routes_classify_odd_frames_as_the_switch_does(ovs):
    # A frame too broken to have an address takes the route to the zero address.
    networks = ["0.0.0.0/32", "0.0.0.0/1", "0.0.0.0/0", "::/128", "::/1", "::/0"]
    routes, flows, ports = Routes(), [], {}
    for port, network in enumerate(map(ip_network, networks), 2):
        entry = prefix.pack(int(network.network_address), network.prefixlen, network.version == 6)
        routes.outcomes[entry], ports[entry] = Outcome(), port
        match = "ip,nw_dst" if network.version == 4 else "ipv6,ipv6_dst"
        flows.append(f"priority={network.prefixlen},{match}={network},actions=output:{port}")
    table = RouteTable(routes)
    frames = numbered(frame for kind in KINDS for frame in kind())
    with Bridge(ovs) as bridge:
        bridge.add_flows(flows)
        theirs = {frame: port for port, frame in bridge.forward_alone([(1, frame) for frame in frames])}
    assert set(theirs.values()) == set(ports.values())
    ours = {frame: ports.get(table.lookup(parse_frame(1, frame))) for frame in frames}
    assert [frame.hex() for frame in frames if ours[frame] != theirs.get(frame)] == []
