"""The lab's traffic: headers as frames, each with where it must come out.

A frame ends with its serial number and that number's complement. Together they add nothing to a
checksum, so one frame a destination is built ahead, and sending it only appends those eight bytes.
"""

from __future__ import annotations

import random
import struct
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.lab.forwarding import Exit, Loop, follow
from rulecache.lab.relocation import confine
from rulecache.lab.topology import Port, Topology
from rulecache.simulation.destinations import POOL_SIZE, Pattern, header_inside, header_pool
from rulecache.table.base import UNMATCHED
from rulecache.table.fields import FIELDS, VLAN_PRESENT, make_header
from rulecache.table.full import FullTable
from rulecache.table.match import Match

_STAMP = struct.Struct("!II")
STAMP_BYTES = _STAMP.size
_STRAY_EVERY = 50  # one destination in so many is aimed past the table: at nothing, or at a pinned flow
_MACS = int.from_bytes(make_header(eth_src=0x02_00_00_00_FF_01, eth_dst=0x02_00_00_00_FF_02), "big")
_VID, _PCP, _IN_PORT = FIELDS["vlan_vid"], FIELDS["vlan_pcp"], FIELDS["in_port"]


def stamp(serial: int) -> bytes:
    return _STAMP.pack(serial, serial ^ 0xFFFFFFFF)


def serial_of(frame: bytes) -> int | None:
    if len(frame) < STAMP_BYTES:
        return None
    serial, complement = _STAMP.unpack(frame[-STAMP_BYTES:])
    return int(serial) if serial ^ complement == 0xFFFFFFFF else None


_PAYLOAD = b"rulecache lab".ljust(40, b".") + stamp(0)  # so long that no frame needs padding


class Probe(NamedTuple):
    """Its frames lack the stamp."""

    ingress: Port
    frame: bytes
    exits: tuple[Exit, ...]
    visits: int


def generated_headers(full: FullTable, pattern: Pattern, packets: int, seed: int) -> list[bytes]:
    """One header a packet."""
    rng = random.Random(seed)
    pool = header_pool(full.table, min(POOL_SIZE, 4 * packets), seed)
    strays = [Match(), *map(full.pinned.match, full.pinned.entries())]
    for place in range(_STRAY_EVERY - 1, len(pool), _STRAY_EVERY):
        pool[place] = header_inside(rng.choice(strays), rng)
    return [pool[place] for place in chain.from_iterable(pattern(len(pool), packets, seed))]


def plan_traffic(
    full: FullTable, topology: Topology, senders: Sequence[Port], headers: Sequence[bytes], seed: int
) -> tuple[list[Probe], Counter[str]]:
    """One probe a header, and the packets that cannot be sent, counted by cause."""
    rng = random.Random(seed)

    def probe_for(header: bytes) -> Probe | str:
        in_port = _IN_PORT.read(int.from_bytes(header, "big"))
        ingress = rng.choice([port for port in topology.edge if port.number == in_port] or senders)
        try:
            frame, exits, visits = follow(full, topology, ingress, _dress(full, header), _PAYLOAD)
        except Loop:
            return "the table would send them round a loop"
        except ValueError as error:
            return str(error)
        unstamped = tuple((port, out[:-STAMP_BYTES]) for port, out in exits)
        return Probe(ingress, frame[:-STAMP_BYTES], unstamped, visits)

    planned = {header: probe_for(header) for header in dict.fromkeys(headers)}
    sequence = [planned[header] for header in headers]
    probes = [probe for probe in sequence if isinstance(probe, Probe)]
    if not probes:
        raise InputError(f"no packet can be sent: {sequence[0]}")
    return probes, Counter(cause for cause in sequence if isinstance(cause, str))


def _dress(full: FullTable, header: bytes) -> int:
    """Makes a header fit for a link, keeping what its rule matches on."""
    matched = 0
    for table in (full.pinned, full.table):
        if (entry := table.lookup(header)) != UNMATCHED:
            matched |= table.match(entry).mask
    bits = int.from_bytes(header, "big") | _MACS & ~matched
    if bits & (_VID.bits | _PCP.bits):
        bits |= VLAN_PRESENT << _VID.shift
    return confine(bits)
