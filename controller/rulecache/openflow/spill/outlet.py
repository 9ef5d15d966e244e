"""The caching switch's side of spilling: keeps its `ways`, and its group of the spill ports in service.

Deleting the group deletes the ways out with it. Every round ends by reading the ways and the ports'
states, and the next mends what differs.
"""

from __future__ import annotations

import logging
import math
import struct
from collections.abc import Mapping
from typing import Any

from rulecache.cache.cache import Cache
from rulecache.openflow import wire
from rulecache.openflow.hits import is_kept, packets_since
from rulecache.openflow.miss_path import MissPath
from rulecache.openflow.parsing import NORMAL, NX_MATCH, Parsing
from rulecache.openflow.rounds import DATAPATH_SECONDS
from rulecache.openflow.spill.software import SoftwareSwitch
from rulecache.openflow.spill.ways import GROUP_ID, Key, Ways, reserved, ways_back, ways_out
from rulecache.openflow.wire.cookies import SPILL_COOKIE
from rulecache.openflow.wire.outbox import Outbox
from rulecache.table.actions import Action
from rulecache.table.frames import parse_frame

log = logging.getLogger("rulecache")

_ROUND_SECONDS = 0.2
_RETRY_SECONDS = 5
_GROUP_MOD, _ADD, _MODIFY, _DELETE, _SELECT = 15, 0, 1, 2, 1
_PORT_DESCRIPTION = 13
_PORT = struct.Struct("!I28xII24x")  # number, configuration, state. The lowest bit of either means down


class Outlet(MissPath):
    def __init__(
        self, outbox: Outbox, cache: Cache, parsing: Parsing, software: Mapping[int, SoftwareSwitch]
    ) -> None:
        super().__init__(outbox, cache, parsing)
        self._reserved = 0
        self._software = software
        self._links = self.cache.settings.spill_port or {}
        self._ways_out, self._ways_back = ways_out(self.cache.settings), ways_back(self.cache.settings)
        self._found: dict[Key, bytes] = {}  # with their instructions
        self._up: set[int] = set()  # the ports, as of the last round
        self._seen_up: set[int] = set()  # in the round under way
        # The packets counted for the ways out of this connection, and for those it deleted, whose final
        # counts may come after their successors are in.
        self._counted: dict[Key, int] = {}
        self._ending: dict[Key, int] = {}
        self._spilled = 0
        self._samples: list[int] = []
        self._members: list[int] | None = None  # the ports in the group; at first, whatever was left there
        # For each port, until when a miss may have been sent there.
        self._used_until = dict.fromkeys(self._links, math.inf)
        self._waiting: set[int] = set()
        self._changes_xid = outbox.next_xid()
        self._errors: list[wire.SwitchError] = []  # of the round under way
        self._shortfall = 0
        self._next_round = self._retry_at = 0.0

    @property
    def fragment_mode(self) -> int | None:
        """The one that a software switch needs in order to read spilled frames as this switch did."""
        mode = self.parsing.fragment_mode
        return mode if mode in (None, NX_MATCH) else NORMAL

    def reserve(self, room: int) -> int:
        needed = reserved(self.cache.settings)
        if room < needed:
            self.cache.notices.once("spill room", f"has room for {room} entries; spilling needs {needed}")
        else:
            self._reserved = needed
        return room - self._reserved

    def owns(self, found: wire.FlowStats) -> bool:
        return found.cookie == SPILL_COOKIE

    def allows_round(self, now: float) -> bool:
        # Pinning starts by emptying the table, and a software switch knows no pinned flows.
        if not self.cache.is_pinned and now < max(self._used_until.values()):
            return False
        if self._shortfall:  # ways that found the table full, whose room the cache must give up
            self.cache.on_full(now, -self._shortfall)
            self._shortfall = 0
        return True

    def obeys(self, now: float) -> bool:
        for dpid in self._links.values():
            software = self._software.get(dpid)
            matters = self.may_send_to(dpid, now) or (software and software.follows)
            if matters and not (software and software.is_current(now)):
                return False
        return True

    def may_send_to(self, dpid: int, now: float) -> bool:
        return any(now < self._used_until[port] for port, far in self._links.items() if far == dpid)

    def status(self) -> dict[str, Any]:
        serving = [self._links[port] for port in self._members or ()]
        software = [
            {"dpid": dpid, "port": port, "state": self._state(port)} for port, dpid in self._links.items()
        ]
        counts = {"reserved": self._reserved, "spilled": self._spilled}
        return {"spill": {**counts, "serving": serving, "software": software}}

    def on_sample(self, in_port: int, frame: bytes) -> None:
        """A copy of a miss that a software switch has forwarded."""
        header, slices = parse_frame(in_port, frame, self.parsing.likely), self.cache.choice.slices
        entry = self.cache.live.full.table.lookup(header)
        self._samples.append(entry if slices is None else slices.cut(entry, header))

    def pass_on_samples(self, now: float) -> None:
        """Before the lock is released, since they name entries of the present table."""
        if samples := self._samples:
            self._samples = []
            self.cache.on_samples(now, samples)

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> bool:
        if kind == wire.FLOW_REMOVED:
            cookie, packets, _ = wire.read_flow_removed(message)
            if cookie == SPILL_COOKIE:
                key = int.from_bytes(message[16:18], "big"), wire.decode_match(message[48:])[0]
                self._count(now, self._ending.pop(key, packets), packets)
            return cookie == SPILL_COOKIE
        if xid != self._changes_xid and xid not in self._waiting:
            return False
        if kind == wire.MULTIPART_REPLY:
            self._read(now, message)
        if not (kind == wire.MULTIPART_REPLY and wire.has_more_parts(message)):
            self._on_answer(now, xid)
        return True

    def on_error(self, now: float, xid: int, error: wire.SwitchError) -> bool:
        if xid != self._changes_xid and xid not in self._waiting:
            return super().on_error(now, xid, error)
        self._errors.append(error)
        self._on_answer(now, xid)
        return True

    def _on_answer(self, now: float, xid: int) -> None:
        if xid in self._waiting:
            self._waiting.remove(xid)
            if not self._waiting:
                self._end_round(now)

    def tick(self, now: float, is_idle: bool) -> None:
        super().tick(now, is_idle)
        for software in self._software.values():
            software.watch(now)
        if self._waiting:
            return
        has_room = is_idle and len(self.cache.planner) <= self.cache.planner.capacity
        may_add = has_room and self._reserved > 0 and now >= self._retry_at
        lacking = self._lacking(self._ways_back)
        may_spill = (
            self.cache.is_pinned and not lacking and self._members is not None and (self._members or may_add)
        )
        members = self._fit_ports(now) if may_spill else []
        if members != self._members:
            self._regroup(members)
        elif now < self._next_round:
            return
        strays = [key for key in self._found if key not in self._ways_back and key not in self._ways_out]
        for key in strays:
            self._flow_mod("delete", key, b"")
        if may_add and not strays:
            for key, actions in (self._lacking(self._ways_out) if members else lacking).items():
                self._flow_mod("add", key, wire.instructions(actions))
                if members:
                    self._counted[key] = 0
        self._ask(now)

    def _state(self, port: int) -> str:
        software = self._software.get(self._links[port])
        if port in (self._members or ()):
            return "serving"
        if software is None:
            return "disconnected"
        return software.state() if port in self._up else "link down"

    def _fit_ports(self, now: float) -> list[int]:
        mode = self.fragment_mode
        ready = {
            dpid
            for dpid, software in self._software.items()
            if software.is_ready(now) and mode is not None and software.fragment_mode == mode
        }
        return [port for port, dpid in self._links.items() if dpid in ready and port in self._up]

    def _lacking(self, wanted: Ways) -> Ways:
        return {
            key: actions
            for key, actions in wanted.items()
            if self._found.get(key) != wire.instructions(actions)
        }

    def _regroup(self, members: list[int]) -> None:
        command = _DELETE if not members else _MODIFY if self._members else _ADD
        body = struct.pack("!HBxI", command, _SELECT, GROUP_ID)
        for port in members:
            output = wire.encode_actions((Action("output", port),))
            body += struct.pack("!HHII4x", 16 + len(output), 1, port, wire.ANY) + output
            self._used_until[port] = math.inf
        self.outbox.append(wire.message(_GROUP_MOD, self._changes_xid, body))
        self.outbox.barrier()
        if members or self._members:
            way = f"the ports {', '.join(map(str, members))}" if members else "packet-in"
            log.info("switch %d: misses leave by %s", self.cache.dpid, way)
        if not members:
            self._ending.update(self._counted)
            self._counted = {}
        self._members = members

    def _flow_mod(self, command: str, key: Key, then: bytes) -> None:
        table, match = self.cache.settings.table_id, wire.encode_match(key[1])
        self.outbox.append(
            wire.flow_mod(command, self._changes_xid, table, SPILL_COOKIE, key[0], match, then)
        )

    def _ask(self, now: float) -> None:
        self.parsing.refresh()
        outbox = self.outbox
        barrier, flows, ports = outbox.barrier(), outbox.next_xid(), outbox.next_xid()
        outbox += (
            wire.flow_stats_request(flows, self.cache.settings.table_id, SPILL_COOKIE, 2**64 - 1),
            wire.message(wire.MULTIPART_REQUEST, ports, struct.pack("!HH4x", _PORT_DESCRIPTION, 0)),
        )
        self._waiting, self._found, self._seen_up = {barrier, flows, ports}, {}, set()
        self._next_round = now + _ROUND_SECONDS

    def _read(self, now: float, reply: bytes) -> None:
        if reply[9] == _PORT_DESCRIPTION:
            if (len(reply) - 16) % _PORT.size:
                raise wire.MalformedMessage("a port description is cut short")
            ports = _PORT.iter_unpack(reply[16:])
            self._seen_up.update(port for port, config, state in ports if not (config | state) & 1)
            return
        for stats in wire.read_flow_stats(reply):
            key = stats.priority, wire.decode_match(stats.match)[0]
            self._found[key] = wire.plain_instructions(stats.instructions)
            if key in self._counted and is_kept(stats.packets, self._counted[key]):
                self._count(now, self._counted[key], stats.packets)
                self._counted[key] = stats.packets

    def _count(self, now: float, before: int, packets: int) -> None:
        spilled = packets_since(before, packets) if is_kept(packets, before) else 0
        self._spilled += spilled
        self.cache.on_unseen_misses(now, spilled)

    def _end_round(self, now: float) -> None:
        errors, self._errors, self._up = self._errors, [], self._seen_up
        self.cache.on_unseen_misses(now, 0)  # so that the past fades also while nothing spills
        for error in set(errors):
            self.cache.notices.once(("spill", error), f"refused to spill: {error}; misses go by packet-in")
            self._shortfall, self._retry_at = errors.count(wire.TABLE_FULL), now + _RETRY_SECONDS
        if errors and self._members:
            self._members = None
        elif not self._members and not self._ways_out.keys().isdisjoint(self._found):
            self._members = None  # the ways out should have gone with the group
        else:
            drained = now + DATAPATH_SECONDS + self.cache.settings.settle
            for port in self._links.keys() - set(self._members or ()):
                self._used_until[port] = min(self._used_until[port], drained)
