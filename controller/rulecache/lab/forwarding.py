"""Where a frame comes out, and with what bytes, if every switch of a topology holds the full table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rulecache.lab.packets import build_frame
from rulecache.lab.topology import Port, Topology
from rulecache.table.actions import NAMED_PORTS, Action
from rulecache.table.fields import FIELDS, HEADER_BYTES, ICMP, ICMPV6, IPV4, IPV6, TCP, VLAN_PRESENT
from rulecache.table.frames import parse_frame
from rulecache.table.full import FullTable
from rulecache.table.match import Match

LOCAL = NAMED_PORTS["local"]

_IN_PORT = NAMED_PORTS["in_port"]
# The lab's switches learn no MAC addresses, so "normal" floods.
_FLOODS = {NAMED_PORTS[name] for name in ("flood", "all", "normal")}
_MOST_VISITS = 32  # less than the time to live, which therefore never runs out
_ETH_TYPE, _PROTOCOL, _VID, _PCP = (FIELDS[name] for name in ("eth_type", "ip_proto", "vlan_vid", "vlan_pcp"))
_CHECKSUM_AT = {(IPV4, TCP): 36, (IPV4, ICMP): 22, (IPV6, TCP): 56, (IPV6, ICMPV6): 42}

Exit = tuple[Port, bytes]


class Loop(Exception):
    """The table sends this packet round and round."""


class Journey(NamedTuple):
    frame: bytes  # as it is sent
    exits: list[Exit]  # by the switch port that it leaves from; none if it is dropped
    visits: int  # how many times a switch looks it up


class _Packet(NamedTuple):
    header: int  # without its VLAN fields
    tags: tuple[tuple[int, int], ...]  # type and TCI, the outermost first
    hops: int = 0

    def after(self, action: Action) -> _Packet:
        kind, value, name = action
        if kind == "dec_ttl":
            return self._replace(hops=self.hops + 1)
        if kind == "push_vlan":
            return self._replace(tags=((value, 0), *self.tags))
        if kind == "pop_vlan":
            return self._replace(tags=self.tags[1:])
        if kind == "set_field" and name in ("vlan_vid", "vlan_pcp"):
            tag_type, tci = self.tags[0] if self.tags else (0x8100, 0)
            tci = tci & 0xE000 | value & 0x0FFF if name == "vlan_vid" else tci & 0x0FFF | value << 13
            return self._replace(tags=((tag_type, tci), *self.tags[1:]))
        if kind == "set_field" and Match(self.header, 0).allows(FIELDS[name]):
            return self._replace(header=Match(self.header, 0).with_field(name, value).value)
        return self

    def frame(self, payload: bytes) -> bytes:
        plain = build_frame(self.header.to_bytes(HEADER_BYTES, "big"), payload)
        ip = bytearray(plain[14:])
        eth_type = _ETH_TYPE.read(self.header)
        if eth_type == IPV4:
            ip[8] -= self.hops
            ip[10:12] = ((int.from_bytes(ip[10:12], "big") + (self.hops << 8)) % 0xFFFF).to_bytes(2, "big")
        elif eth_type == IPV6:
            ip[7] -= self.hops
        # A checksum has two spellings of zero, and a switch that rewrites one writes 0 (RFC 1624).
        at = _CHECKSUM_AT.get((eth_type, _PROTOCOL.read(self.header)))
        if at and ip[at : at + 2] == b"\xff\xff":
            ip[at : at + 2] = b"\0\0"
        tags = b"".join((tag_type << 16 | tci).to_bytes(4, "big") for tag_type, tci in self.tags)
        return plain[:12] + tags + plain[12:14] + ip


def follow(full: FullTable, topology: Topology, ingress: Port, header: int, payload: bytes) -> Journey:
    """The journey of a frame with this header from a switch port on. Raises Loop if it has no end."""
    tci = _PCP.read(header) << 13 | _VID.read(header)
    tags = ((0x8100, tci & ~VLAN_PRESENT),) if tci else ()
    first = _Packet(header & ~(_VID.bits | _PCP.bits), tags)
    sent = first.frame(payload)
    exits: list[Exit] = []
    arriving = [(ingress, first, sent)]
    visits = 0
    while arriving:
        visits += 1
        if visits > _MOST_VISITS:
            raise Loop
        entrance, arrived, arrived_frame = arriving.pop()
        packet = arrived
        for action in full.outcome(parse_frame(entrance.number, arrived_frame)).actions or ():
            if action.kind != "output":
                packet = packet.after(action)
                continue
            frame = arrived_frame if packet is arrived else packet.frame(payload)
            for port in _outputs(topology, entrance, action.value):
                far = topology.peer.get(port)
                if far is None or far.node in topology.hosts:
                    exits.append((port, frame))
                else:
                    arriving.append((far, packet, frame))
    return Journey(sent, exits, visits)


def _outputs(topology: Topology, entrance: Port, output: int) -> Iterator[Port]:
    if output == _IN_PORT:
        yield entrance
        return
    for number in (*topology.ports[entrance.node], LOCAL):
        if number != entrance.number and (output == number or output in _FLOODS):
            yield Port(entrance.node, number)
