"""A peer from its first byte to its last: the handshake, the right to its datapath id, and signs of life.

Always: a peer has no `SwitchStream`, and so gets no flow-mod or packet-out, until it is let in. Nor does the
framework learn its datapath id before then.

A second peer with a datapath id in use is either the same switch after a reboot or another by mistake. It
waits while the first is sent an echo: an answer refuses the second, and silence ends the first. An auxiliary
connection says that it is one, and joins the first.
"""

from __future__ import annotations

import logging
import math
import struct
from collections.abc import Sequence
from typing import Any

from rulecache.openflow import wire
from rulecache.openflow.connection.stream import AuxiliaryStream, SwitchStream
from rulecache.openflow.flow_table import SILENCE_SECONDS
from rulecache.openflow.group import SwitchGroup
from rulecache.openflow.wire import hello
from rulecache.openflow.wire.outbox import QUIET_XID
from rulecache.settings.values import Address

log = logging.getLogger("rulecache")

HANDSHAKE_SECONDS = 10
PROBE_SECONDS = 3  # for the echo's answer, when another peer waits for the datapath id
QUIET_SECONDS = 15  # before a switch that says nothing is sent an echo
_ECHO_REQUEST = 2
_ECHO = wire.message(_ECHO_REQUEST, QUIET_XID)
# Together they keep sockets below the 1,024 that `select` can watch, and that a process is usually given.
MOST_SWITCHES = 512
MOST_HANDSHAKES = 256
_MOST_REFUSALS = 1000
_REPEAT_SECONDS = 3600


class Peer:
    """One socket. Used like a `SwitchStream`."""

    def __init__(self, reception: Reception, address: Address, now: float) -> None:
        self._reception = reception
        self._address = address
        self._stream: SwitchStream | None = None
        self._dpid: int | None = None
        self._unread = self._output = self._passed = self._features = b""
        self._greeted = self._closed = self._echoed = False
        self._began = self._heard = self._ticked = now
        self._rival: Peer | None = None  # has our datapath id, and was probed
        self._probe_wanted = False
        self._answer_by = math.inf
        if len(reception.handshakes) < MOST_HANDSHAKES:
            reception.handshakes.add(self)
        else:
            self.refuse(now, f"{MOST_HANDSHAKES} other connections are in their handshake")

    @property
    def closed(self) -> bool:
        return self._closed or (self._stream is not None and self._stream.closed)

    @property
    def is_behind(self) -> bool:
        return self._stream is not None and self._stream.is_behind

    def receive(self, now: float, data: bytes) -> None:
        if self.closed or not data:
            return
        self._heard, self._echoed, self._answer_by = now, False, math.inf
        if self._stream is None:
            self._shake_hands(now, self._unread + data)
        else:
            self._stream.receive(now, data)
        self._watch(now)

    def tick(self, now: float) -> None:
        if self._stream is not None and not self.closed:
            self._stream.tick(now)
        self._watch(now)

    def take_output(self) -> bytes:
        output, self._output = self._output, b""
        return output + self._stream.take_output() if self._stream else output

    def take_passed(self) -> bytes:
        passed, self._passed = self._passed, b""
        return passed + self._stream.take_passed() if self._stream else passed

    def close(self) -> None:
        self._closed, self._rival = True, None
        self._reception.handshakes.discard(self)
        if self._stream is not None:
            self._stream.close()
        if self._dpid is not None and self._reception.peers.get(self._dpid) is self:
            del self._reception.peers[self._dpid]

    def refuse(self, now: float, cause: str) -> None:
        who = "a peer" if self._dpid is None else f"switch {self._dpid} ({self._dpid:#x})"
        self._reception.on_refusal(now, f"{who} at {self._address.host}", cause)
        self.close()

    def _shake_hands(self, now: float, data: bytes) -> None:
        at = 0
        if not self._greeted and (cause := hello.stranger(data)):
            self.refuse(now, cause)
        while self._stream is None and not self.closed and len(data) - at >= wire.HEADER.size:
            version, kind, length, _ = wire.HEADER.unpack_from(data, at)
            if length < wire.HEADER.size:
                self.refuse(now, "it sent a message that is shorter than its header")
            elif at + length <= len(data):
                self._on_message(now, version, kind, data[at : at + length])
                at += length
            else:
                break
        self._unread = data[at:]

    def _on_message(self, now: float, version: int, kind: int, message: bytes) -> None:
        if not self._greeted:
            self._greeted = True
            if cause := hello.mismatch(message):
                self._output += hello.failure(version)
                self.refuse(now, cause)
            else:
                self._passed += wire.message(wire.HELLO, 0)
        elif version != wire.VERSION or (kind == wire.ERROR and message[8:10] == bytes(2)):  # hello failed
            self.refuse(now, f"it turned OpenFlow 1.3 down; {hello.REMEDY}")
        elif kind == _ECHO_REQUEST:
            self._passed += message
        elif kind == wire.FEATURES_REPLY and self._dpid is None and len(message) >= wire.LEAST_LENGTH[kind]:
            (self._dpid,), self._features = struct.unpack_from("!Q", message, 8), message
            self._claim(now, self._dpid)

    def _claim(self, now: float, dpid: int) -> None:
        reception = self._reception
        holder = reception.peers.get(dpid)
        if cause := reception.objection(dpid):
            self.refuse(now, cause)
        elif wire.is_auxiliary(self._features):
            if holder and holder._stream and not holder.closed:
                self._stream = AuxiliaryStream(holder._stream, str(self._address))
        elif holder is None or holder.closed:
            reception.peers[dpid], self._rival = self, None
            self._stream = SwitchStream(reception.group_of(dpid), str(self._address))
            self._stream.receive(now, self._features)
        elif holder is not self._rival:
            self._rival, holder._probe_wanted = holder, True
        elif not holder._probe_wanted and holder._answer_by == math.inf:
            cause = f"duplicate datapath id: the switch at {holder._address.host} has it, and still answers"
            self.refuse(now, cause)

    def _watch(self, now: float) -> None:
        # Silence is judged as of the call before: what came while this thread waited has been read since.
        judged, self._ticked = self._ticked, now
        if self._stream is None and self._dpid is not None and not self.closed:
            self._claim(now, self._dpid)
        stream = self._stream
        if stream is not None and self._unread and not self.closed:
            unread, self._unread = self._unread, b""
            stream.receive(now, unread)
        if stream is not None and stream.refusal and not self._closed:
            self.refuse(now, stream.refusal)
        if self.closed:
            return
        if stream is not None and (stream.election or isinstance(stream, AuxiliaryStream)):
            self._reception.handshakes.discard(self)
        elif judged - self._began > HANDSHAKE_SECONDS:
            self.refuse(now, f"it did not finish the OpenFlow handshake in {HANDSHAKE_SECONDS} s")
            return
        if stream is not None:
            self._check_life(now, judged)

    def _check_life(self, now: float, judged: float) -> None:
        if judged > self._answer_by:
            log.warning(
                "switch %d connected again; closing its earlier connection, which is dead", self._dpid
            )
            self.close()
        elif self._echoed and judged - self._heard > SILENCE_SECONDS:
            log.warning("switch %d: no answer for %d s; closing its connection", self._dpid, SILENCE_SECONDS)
            self.close()
        elif self._probe_wanted or (not self._echoed and now - self._heard > QUIET_SECONDS):
            if self._probe_wanted:
                self._answer_by = min(self._answer_by, now + PROBE_SECONDS)
            self._output += _ECHO
            self._echoed, self._probe_wanted = True, False


class Reception:
    """All the peers of one process, and the group that each is let into. No two have one datapath id."""

    def __init__(self, groups: Sequence[SwitchGroup]) -> None:
        """A group for each table, the main one first."""
        self.groups = groups
        self.settings = groups[0].settings
        self.peers: dict[int, Peer] = {}
        self.handshakes: set[Peer] = set()
        self.refusals = 0
        self._by_dpid = {dpid: each for each in groups for dpid in each.settings.switches}
        self._said: dict[tuple[str, str], float] = {}

    def group_of(self, dpid: int) -> SwitchGroup:
        return self._by_dpid.get(dpid, self.groups[0])

    def knows(self, dpid: int) -> bool:
        named = dpid in self._by_dpid or dpid in self.settings.allowed_dpids
        return named or dpid in self.groups[0].switches

    def objection(self, dpid: int) -> str | None:
        if self.settings.allowed_dpids and dpid not in self.settings.allowed_dpids:
            return "its datapath id is not among the allowed_dpids"
        if len(self.peers) >= MOST_SWITCHES and dpid not in self.peers:
            return f"{MOST_SWITCHES} switches are connected, which is the limit"
        return None

    def on_refusal(self, now: float, who: str, cause: str) -> None:
        """A refused switch tries again every few seconds, so the log has each cause once an hour."""
        self.refusals += 1
        while self._said and now - next(iter(self._said.values())) > _REPEAT_SECONDS:
            del self._said[next(iter(self._said))]
        if (who, cause) not in self._said and len(self._said) < _MOST_REFUSALS:
            self._said[who, cause] = now
            log.error("%s is refused: %s", who, cause)

    def status(self) -> dict[str, Any]:
        switches = [switch for each in self.groups for switch in each.status()["switches"]]
        return {"switches": sorted(switches, key=lambda switch: switch["dpid"]), "refusals": self.refusals}
