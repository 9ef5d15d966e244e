"""One switch's byte stream: splits it into messages, answers misses in batches, and routes the rest.

What belongs to rulecache (its packet-ins, and the answers to its requests) is handled here. All else, the
handshake and echoes included, is passed on to the framework and its other applications.

There is a `switch` only while this controller is its master. A standby answers no miss and changes nothing.

One call answers only so many misses. The rest wait in a bounded backlog, and every other message overtakes
them. So under a flood the echoes, counters and installs go on, and the cache catches up.
"""

from __future__ import annotations

import logging

from rulecache.openflow import forwarding, wire
from rulecache.openflow.connection.backlog import Backlog, MissTimer
from rulecache.openflow.election import Election
from rulecache.openflow.flow_table import SILENCE_SECONDS
from rulecache.openflow.group import Member, SwitchGroup
from rulecache.openflow.spill.software import SoftwareSwitch
from rulecache.openflow.switch import CachingSwitch
from rulecache.openflow.wire.cookies import COOKIE, COOKIE_MASK
from rulecache.openflow.wire.outbox import PACKET_OUT_XID

log = logging.getLogger("rulecache")

_REPLIES = (wire.ERROR, wire.EXPERIMENTER, wire.MULTIPART_REPLY, wire.BARRIER_REPLY)
_MISSES_A_CALL = 2048
_RUN = 256  # misses that wait, or are shed, together


class SwitchStream(Member):
    def __init__(self, group: SwitchGroup, peer: str = "a switch") -> None:
        super().__init__()
        self._group = group
        self._unread = b""
        self._passed: list[bytes] = []
        self._complained = False
        self._backlog = Backlog()
        self._missed: list[int] = []
        self._timer = MissTimer()
        self.peer = peer
        self.closed = False
        self.refusal: str | None = None  # why it was closed, if the switch's ports do not suit the table

    @property
    def is_behind(self) -> bool:
        """Whether `tick` has misses to answer."""
        return self._backlog.packets > 0

    def receive(self, now: float, data: bytes) -> None:
        self._timer.on_read()
        data = self._unread + data if self._unread else data
        self._unread = data[self._consume(now, data, may_wait=True) :]
        self._timer.on_answered(self._timer.read_at, len(self._missed))
        self.tick(now)

    def tick(self, now: float) -> None:
        if self.election and not self.closed:
            self.election.tick(now)
        switch = self.switch
        if isinstance(switch, SoftwareSwitch) and not self.closed:
            switch.tick(now)
        if not isinstance(switch, CachingSwitch):
            return
        for _ in range((_MISSES_A_CALL - len(self._missed)) // _RUN):
            if self.is_behind:
                read_at, before = self._backlog.read_at[0], len(self._missed)
                self._consume(now, self._backlog.pop()[0], may_wait=False)
                self._timer.on_answered(read_at, len(self._missed) - before)
        self._missed += forwarding.forward_held(switch, self.outbox, now)
        if self._missed:
            missed, self._missed = self._missed, []
            switch.cache.on_misses(now, missed)
        if self.closed:
            return
        switch.tick(now)
        if switch.is_silent(now):
            log.warning("switch %d: no answer for %d s; closing its connection", self.dpid, SILENCE_SECONDS)
            self.close()

    def take_output(self) -> bytes:
        """What is to be sent to the switch."""
        output = b"".join(self.outbox)
        self.outbox.clear()
        if isinstance(self.switch, CachingSwitch):
            self._timer.on_output(self.switch.cache.counters.miss_delay)
        return output

    def take_passed(self) -> bytes:
        """The switch's messages that are for the framework."""
        passed, self._passed = self._passed, []
        return b"".join(passed)

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._drop_backlog()
            self._group.leave(self)

    def _drop_backlog(self) -> None:
        if isinstance(self.switch, CachingSwitch):
            self._count_shed(self.switch, self._backlog.packets)
            self._backlog = Backlog()

    def _consume(self, now: float, data: bytes, may_wait: bool) -> int:
        """Handle the whole messages in `data`, and return where they end."""
        at = 0
        while not self.closed:
            switch = self.switch
            if isinstance(switch, CachingSwitch) and switch.answers_misses:
                room = _MISSES_A_CALL - len(self._missed) if may_wait else _RUN
                if not (may_wait and self.is_behind):
                    at = forwarding.forward_plain(switch, self.outbox, data, at, self._missed, room)
                while may_wait and self._is_busy() and (run := forwarding.skip_misses(data, at, _RUN))[1]:
                    self._postpone(switch, data[at : run[0]], run[1])
                    at = run[0]
            if len(data) - at < wire.HEADER.size:
                break
            version, kind, length, xid = wire.HEADER.unpack_from(data, at)
            if length < wire.HEADER.size:
                self._malformed("a message is shorter than its header, so the next cannot be found")
                self.close()
            elif at + length <= len(data):
                try:
                    self._on_message(now, version, kind, xid, data[at : at + length], may_wait)
                except wire.MalformedMessage as error:
                    self._malformed(str(error))
                at += length
            else:
                break
        return at

    def _is_busy(self) -> bool:
        return self.is_behind or len(self._missed) >= _MISSES_A_CALL

    def _postpone(self, switch: CachingSwitch, run: bytes, packets: int) -> None:
        for shed, count in self._backlog.push(run, packets, self._timer.read_at):
            self._count_shed(switch, count)
            if switch.has_buffers:
                forwarding.free_buffers(self.outbox, shed)
            switch.cache.notices.once(
                "shed", "sends more misses than the controller can answer; shedding some"
            )

    @staticmethod
    def _count_shed(switch: CachingSwitch, packets: int) -> None:
        switch.cache.counters.shed += packets
        switch.cache.counters.misses += packets

    def _on_message(
        self, now: float, version: int, kind: int, xid: int, message: bytes, may_wait: bool
    ) -> None:
        switch = self.switch
        if switch is None and self.election is None and kind in (wire.HELLO, wire.ERROR):
            self._passed.append(message)  # of any version: the framework negotiates
        elif version != wire.VERSION:
            raise wire.MalformedMessage(f"a message has version {version}")
        elif len(message) < wire.LEAST_LENGTH.get(kind, wire.MAX_LENGTH + 1):
            raise wire.MalformedMessage(f"a message of type {kind} is unknown or cut short")
        elif self.election and kind != wire.PACKET_IN and self.election.on_message(now, kind, xid, message):
            self._follow_election(now, self.election)
        elif switch is None:
            if kind == wire.FEATURES_REPLY:
                self.dpid = wire.read_dpid(message)
            if kind != wire.PACKET_IN and not (kind in _REPLIES and xid >= PACKET_OUT_XID):
                self._passed.append(message)
            if self.ports.on_message(kind, message) and self.election:
                self._check_ports()
            if self.election is None and self.dpid is not None:
                self._join_when_ready(self.dpid)
        elif isinstance(switch, SoftwareSwitch):
            if not switch.on_message(now, kind, xid, message):
                self._passed.append(message)
        elif switch.on_news(kind, message):
            pass
        elif kind == wire.PACKET_IN and forwarding.is_miss(message, switch.cache.settings.table_id):
            if not switch.answers_misses:  # from an entry that a run in another mode has left
                self._count_shed(switch, 1)
            elif may_wait and self._is_busy():
                self._postpone(switch, message, 1)
            else:
                self._missed += forwarding.forward(switch, self.outbox, message)
        elif switch.parsing.on_message(kind, xid, message):
            pass
        elif (kind in _REPLIES and xid >= PACKET_OUT_XID) or (
            kind == wire.FLOW_REMOVED and wire.read_flow_removed(message)[0] & COOKIE_MASK == COOKIE
        ):
            switch.on_message(now, kind, xid, message)
        else:
            self._passed.append(message)
            if self.ports.on_message(kind, message):
                self._check_ports()

    def _check_ports(self) -> None:
        if self.dpid is not None and not self._group.pool.is_software(self.dpid):
            self._refuse(self.ports.conflict(self._group.bound_ports))

    def _join_when_ready(self, dpid: int) -> None:
        group = self._group
        if not group.pool.is_software(dpid):
            if group.uses_port_names and not self.ports.is_whole:
                return
            self._refuse(group.admit(self.ports))
        if not self.closed:
            self.election = group.join(self, dpid)

    def _follow_election(self, now: float, election: Election) -> None:
        assert self.dpid is not None
        if election.leads and self.switch is None:
            self._group.attach(self, self.dpid, now)
        elif election.stands_by:
            if self.switch is not None:  # deposed: nothing more of what was planned may go out
                self.outbox.clear()
                self._missed.clear()
                self._drop_backlog()
            self._group.stand_by(self, self.dpid, now)

    def _refuse(self, cause: str | None) -> None:
        if cause:
            self.refusal = cause
            self.close()

    def _malformed(self, cause: str) -> None:
        if isinstance(self.switch, CachingSwitch):
            self.switch.cache.counters.errors += 1
        if not self._complained:
            self._complained = True
            log.warning("%s: %s; any further malformed messages are only counted", self.peer, cause)


class AuxiliaryStream(SwitchStream):
    """A further channel of one switch (OpenFlow 1.3, section 6.3.5). Its misses are answered on it."""

    def __init__(self, main: SwitchStream, peer: str) -> None:
        super().__init__(main._group, peer)
        self._main = main

    def receive(self, now: float, data: bytes) -> None:
        self._follow_main()
        super().receive(now, data)

    def tick(self, now: float) -> None:
        self._follow_main()
        super().tick(now)

    def close(self) -> None:
        self.closed = True
        self._drop_backlog()

    def _follow_main(self) -> None:
        if self._main.closed:
            self.close()
        elif self.switch is not self._main.switch:
            self._drop_backlog()
            self.switch = self._main.switch

    def _on_message(
        self, now: float, version: int, kind: int, xid: int, message: bytes, may_wait: bool
    ) -> None:
        if kind == wire.PACKET_IN and self.switch is None:
            return
        before = len(self._passed)
        super()._on_message(now, version, kind, xid, message, may_wait)
        if kind == wire.PACKET_IN:  # the framework knows the switch by its main connection alone
            self._main._passed += self._passed[before:]
            del self._passed[before:]

    def _join_when_ready(self, dpid: int) -> None:
        """Its role is the main connection's."""
