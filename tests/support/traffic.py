"""Packets for the dummy datapath: skewed and shifting, with the frames that trip a parser mixed in."""

import itertools
import struct

from rulecache.lab.packets import build_frame
from rulecache.table.fields import ARP, FIELDS, IPV4, IPV6
from rulecache.table.match import Match
from tests.support.headers import random_header

IN_PORTS = (1, 2, 3)
MORE_FRAGMENTS = 0x2000
LLDP = 0x88CC
SNAP = b"\xaa\xaa\x03\0\0\0"


def tagged(frame, tci, eth_type=0x8100):
    return frame[:12] + struct.pack("!HH", eth_type, tci) + frame[12:]


def in_snap(frame, snap=SNAP):
    return frame[:12] + struct.pack("!H", len(frame) - 6) + snap + frame[12:]


def patched(frame, at, data):
    return frame[:at] + data + frame[at + len(data) :]


def with_options(frame, options):
    """An untagged IPv4 frame with these options. Its checksum goes stale, which no switch looks at."""
    length = int.from_bytes(frame[16:18], "big") + len(options)
    start = struct.pack("!BBH", 0x45 + len(options) // 4, frame[15], length)
    return frame[:14] + start + frame[18:34] + options + frame[34:]


def with_extension(frame, kind, rest=bytes(7)):
    """An untagged IPv6 frame with one more extension header in front; `rest` follows its next-header byte."""
    length = int.from_bytes(frame[18:20], "big") + 1 + len(rest)
    return frame[:18] + struct.pack("!HB", length, kind) + frame[21:54] + frame[20:21] + rest + frame[54:]


def fragment(frame, offset, more=True):
    """An untagged IP frame marked as the fragment at `offset`, in units of eight bytes."""
    if _eth_type(frame) == IPV4:
        return patched(frame, 20, struct.pack("!H", offset | MORE_FRAGMENTS * more))
    return with_extension(frame, 44, struct.pack("!xHI", offset << 3 | more, 7))


def disguised(frame, rng):
    """The frame as a fragment, with options, with a TTL about to run out, or under VLAN tags."""
    eth_type, choice = _eth_type(frame), rng.randrange(8)
    if eth_type in (IPV4, IPV6):
        if choice < 2:
            frame = fragment(frame, offset=choice * 185)
        elif choice == 2:
            frame = with_options(frame, b"\1" * 8) if eth_type == IPV4 else with_extension(frame, 60)
        elif choice == 3:
            frame = patched(frame, 22 if eth_type == IPV4 else 21, bytes([rng.randrange(3)]))
    if choice == 4:
        frame = tagged(tagged(frame, 7), 100, 0x88A8)
    elif choice > 4 or rng.random() < 0.3:
        frame = tagged(frame, rng.getrandbits(16))
    return frame


def make_packets(matches, count, rng):
    """`count` packets aimed at these matches.

    A third go to a few favourites, which change as time passes, and make hits. Most favourites are two
    matches and their overlap, where a missing dependency or a wrong priority shows. Most other packets come
    in short bursts to one match after another, and fill any cache. One in twenty is aimed at nothing.
    """
    elsewhere = [Match().with_field("eth_type", eth_type) for eth_type in (IPV4, IPV6, ARP, LLDP)]
    sweep = (match for match in itertools.cycle(rng.sample(matches, len(matches))) for _ in range(3))
    kinds = [[(match,) for match in matches], *[_overlaps(matches)] * 2]
    kinds = [kind for kind in kinds if kind]
    favourites = [rng.choice(rng.choice(kinds)) for _ in range(6)]
    packets = []
    for number in range(count):
        if number % 50 == 0:
            favourites[rng.randrange(len(favourites))] = rng.choice(rng.choice(kinds))
        luck = rng.random()
        aims = elsewhere if luck < 0.05 else rng.choice(favourites) if luck < 0.35 else [next(sweep)]
        match = rng.choice(aims)
        header = random_header(match, rng)
        payload = bytes(rng.choice((20, 20, 20, 21, 200, 1350))) + number.to_bytes(4, "big")
        frame = build_frame(header, payload)
        in_port = FIELDS["in_port"].read(match.value) or rng.choice(IN_PORTS)
        packets.append((in_port, disguised(frame, rng) if rng.random() < 0.2 else frame))
    return packets


def _overlaps(matches):
    """Overlapping pairs with their common part; only those that sorting brings together, which is quick."""
    ordered = sorted(set(matches))
    return [
        (one, other, Match(one.value | other.value, one.mask | other.mask))
        for distance in (1, 2, 3)
        for one, other in zip(ordered, ordered[distance:])
        if one.overlaps(other)
    ]


def _eth_type(frame):
    return int.from_bytes(frame[12:14], "big")
