"""The caching switch's side of spilling: the ways out to the software switches, and the ways back.

A way out stands just above the table-miss entry, and leads to a select group of the spill ports in
service. Deleting the group deletes the ways out with it. The ways back stand above all cached entries,
with a guard below them, so nothing that comes from a spill port is ever taken for new traffic.

Every round ends by reading these entries and the ports' states, and the next mends what differs.
"""

from __future__ import annotations

import logging
import math
import struct
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rulecache.openflow import wire
from rulecache.openflow.flows import COOKIE, HIT_BIT, PINNED_PRIORITY
from rulecache.openflow.outbox import QUIET_XID, Outbox
from rulecache.openflow.spill.limits import reserved
from rulecache.openflow.spill.pipeline import instructions, tag
from rulecache.openflow.spill.software import DATAPATH_SECONDS, SoftwareSwitch
from rulecache.table.actions import Action
from rulecache.table.edits import Applied
from rulecache.table.fields import VLAN_PRESENT
from rulecache.table.frames import parse_frame
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable

if TYPE_CHECKING:
    from rulecache.openflow.switch import Switch

log = logging.getLogger("rulecache")

SPILL_COOKIE = COOKIE | HIT_BIT  # cached entries are numbered from 1
GROUP_ID = 63

_OUT, _GUARD, _BACK = 1, PINNED_PRIORITY - 1, PINNED_PRIORITY
_ROUND_SECONDS = 0.2
_RETRY_SECONDS = 5
_GROUP_MOD, _ADD, _MODIFY, _DELETE, _SELECT = 15, 0, 1, 2, 1
_PORT_DESCRIPTION = 13
_PORT = struct.Struct("!I28xII24x")  # number, configuration, state. The lowest bit of either means down

Key = tuple[int, Match]  # an entry's priority and match


class Outlet:
    def __init__(self, switch: Switch, outbox: Outbox, software: Mapping[int, SoftwareSwitch]) -> None:
        self.switch = switch
        self._reserved = 0
        self._outbox = outbox
        self._software = software
        self._links = switch.settings.spill_port or {}
        self._ways_out, self._ways_back = _ways(switch.settings.spill_from, self._links)
        self._found: dict[Key, wire.FlowStats] = {}
        self._up: set[int] = set()
        self._counted: dict[Key, int] = {}
        self._spilled = 0
        self._samples: list[int] = []
        self._members: list[int] | None = None  # the ports in the group; at first, whatever was left there
        # For each port, until when a miss may have been sent there.
        self._used_until = dict.fromkeys(self._links, math.inf)
        self._obeys_at = math.inf
        self._waiting: set[int] = set()
        self._changes_xid = outbox.next_xid()
        self._refused = False
        self._next_round = self._retry_at = 0.0
        self.on_table(None)

    def reserve(self, room: int) -> int:
        """What is left of the switch's room for the cache."""
        needed = reserved(self.switch.settings)
        if room < needed:
            self.switch.notices.once("spill room", f"has room for {room} entries; spilling needs {needed}")
        else:
            self._reserved = needed
        return room - self._reserved

    @staticmethod
    def others(found: list[wire.FlowStats]) -> list[wire.FlowStats]:
        return [stats for stats in found if stats.cookie != SPILL_COOKIE]

    def obeys(self, now: float) -> bool:
        """Whether no miss can reach an older table any more."""
        return now >= self._obeys_at

    def may_send_to(self, dpid: int, now: float) -> bool:
        return any(now < self._used_until[port] for port, far in self._links.items() if far == dpid)

    def status(self) -> dict[str, Any]:
        serving = [self._links[port] for port in self._members or ()]
        return {"reserved": self._reserved, "serving": serving, "spilled": self._spilled}

    def on_table(self, applied: Applied | None) -> None:
        if self._members != [] or self._waiting:
            self._obeys_at = math.inf
        for software in self._software.values():
            software.on_table(applied if isinstance(self.switch.served.full.table, RouteTable) else None)

    def on_sample(self, in_port: int, frame: bytes) -> None:
        """A copy of a miss that a software switch has forwarded."""
        header, slices = parse_frame(in_port, frame), self.switch.cache.slices
        entry = self.switch.served.full.table.lookup(header)
        self._samples.append(entry if slices is None else slices.cut(entry, header))

    def pass_on_samples(self, now: float) -> None:
        """Before the lock is released, since they name entries of the present table."""
        if samples := self._samples:
            self._samples = []
            self.switch.on_misses(now, samples)
            self.switch.counters.misses -= len(samples)  # the ways out count them, and all the others

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> bool:
        """Whether the message was about spilling."""
        if kind == wire.FLOW_REMOVED:
            cookie, packets, _ = wire.read_flow_removed(message)
            if cookie == SPILL_COOKIE:
                key = int.from_bytes(message[16:18], "big"), wire.decode_match(message[48:])[0]
                self._count(key, packets)
                self._counted.pop(key, None)
            return cookie == SPILL_COOKIE
        if xid != self._changes_xid and xid not in self._waiting:
            return False
        if kind == wire.ERROR:
            error = wire.read_error(message)
            self.switch.counters.errors += 1
            self.switch.notices.once(("spill", error), f"refused to spill: {error}; misses go by packet-in")
            self._refused, self._retry_at = True, now + _RETRY_SECONDS
        elif kind == wire.MULTIPART_REPLY:
            self._read(message)
        if xid in self._waiting and not (kind == wire.MULTIPART_REPLY and wire.has_more_parts(message)):
            self._waiting.remove(xid)
            if not self._waiting:
                self._end_round(now)
        return True

    def tick(self, now: float, has_room: bool) -> None:
        """`has_room` says that the cache has left the reserved entries free."""
        if self._waiting:
            return
        may_add = has_room and self._reserved > 0 and now >= self._retry_at
        lacking = self._lacking(self._ways_back)
        members = [] if lacking or now < self._retry_at else self._fit_ports(now)
        if self._obeys_at == math.inf or not (self._members or may_add):
            members = []
        if members == self._members and now < self._next_round and self._obeys_at < math.inf:
            return
        if members != self._members:
            self._regroup(members)
        strays = [key for key in self._found if key not in self._ways_back and key not in self._ways_out]
        for key in strays:
            self._flow_mod("delete", key, b"")
        if may_add and not strays:
            for key, then in (self._lacking(self._ways_out) if members else lacking).items():
                self._flow_mod("add", key, then)
        self._ask(now)

    def _fit_ports(self, now: float) -> list[int]:
        ready = {dpid for dpid, software in self._software.items() if software.is_ready(now)}
        return [port for port, dpid in self._links.items() if dpid in ready and port in self._up]

    def _lacking(self, wanted: dict[Key, bytes]) -> dict[Key, bytes]:
        found = {key: wire.plain_instructions(stats.instructions) for key, stats in self._found.items()}
        return {key: then for key, then in wanted.items() if found.get(key) != then}

    def _regroup(self, members: list[int]) -> None:
        command = _DELETE if not members else _MODIFY if self._members else _ADD
        body = struct.pack("!HBxI", command, _SELECT, GROUP_ID)
        for port in members:
            output = wire.encode_actions((Action("output", port),))
            body += struct.pack("!HHII4x", 16 + len(output), 1, port, wire.ANY) + output
            self._used_until[port] = math.inf
        self._outbox.append(wire.message(_GROUP_MOD, self._changes_xid, body))
        self._outbox.append(wire.message(wire.BARRIER_REQUEST, QUIET_XID))
        if members or self._members:
            log.info("switch %d: misses leave by %s", self.switch.dpid, members or "packet-in")
        self._members = members

    def _flow_mod(self, command: str, key: Key, then: bytes) -> None:
        table, match = self.switch.settings.table_id, wire.encode_match(key[1])
        self._outbox.append(
            wire.flow_mod(command, self._changes_xid, table, SPILL_COOKIE, key[0], match, then)
        )

    def _ask(self, now: float) -> None:
        outbox = self._outbox
        barrier, flows, ports = outbox.next_xid(), outbox.next_xid(), outbox.next_xid()
        outbox += (
            wire.message(wire.BARRIER_REQUEST, barrier),
            wire.flow_stats_request(flows, self.switch.settings.table_id, SPILL_COOKIE, 2**64 - 1),
            wire.message(wire.MULTIPART_REQUEST, ports, struct.pack("!HH4x", _PORT_DESCRIPTION, 0)),
        )
        self._waiting, self._found, self._up = {barrier, flows, ports}, {}, set()
        self._next_round = now + _ROUND_SECONDS

    def _read(self, reply: bytes) -> None:
        if reply[9] == _PORT_DESCRIPTION:
            if (len(reply) - 16) % _PORT.size:
                raise wire.MalformedMessage("a port description is cut short")
            ports = _PORT.iter_unpack(reply[16:])
            self._up.update(port for port, config, state in ports if not (config | state) & 1)
            return
        for stats in wire.read_flow_stats(reply):
            key = stats.priority, wire.decode_match(stats.match)[0]
            self._found[key] = stats
            self._count(key, stats.packets)

    def _count(self, key: Key, packets: int) -> None:
        if key[0] == _OUT:
            new = max(0, packets - self._counted.get(key, 0))
            self._counted[key] = packets
            self._spilled += new
            self.switch.counters.misses += new

    def _end_round(self, now: float) -> None:
        refused, self._refused = self._refused, False
        if not self._members and any(priority == _OUT for priority, _ in self._found):
            self._members = None  # the ways out should have gone with the group
        elif refused and self._members:
            self._members = None
        else:
            drained = now + DATAPATH_SECONDS + self.switch.settings.settle
            for port in self._links.keys() - set(self._members or ()):
                self._used_until[port] = min(self._used_until[port], drained)
            if not self._members:
                self._obeys_at = min(self._obeys_at, drained)


def _ways(edge_ports: tuple[int, ...], links: Mapping[int, int]) -> tuple[dict[Key, bytes], dict[Key, bytes]]:
    """The instructions of the ways out, and of the ways back with their guards."""
    out, back = {}, {}
    for link in links:
        returned = Match().with_field("in_port", link)
        back[_GUARD, returned] = b""
        for port in edge_ports:
            tagged = returned.with_field("vlan_vid", VLAN_PRESENT | port)
            back[_BACK, tagged] = instructions(Action("pop_vlan"), Action("output", port))
    for port in edge_ports:
        untagged = Match().with_field("in_port", port).with_field("vlan_vid", 0)
        out[_OUT, untagged] = instructions(Action("push_vlan", 0x8100), tag(port), Action("group", GROUP_ID))
    return out, back
