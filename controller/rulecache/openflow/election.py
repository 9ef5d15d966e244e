"""Which of a switch's controllers is its master (OpenFlow 1.3, section 6.3.4). The switch is the arbiter.

A switch keeps one *generation id*. It shows it to any controller that asks, and refuses a request for a
role that brings a lower one. The controllers never talk to each other, but write into that id:

    | count: 32 bits | 1 if a standby wrote it | the master's name: 11 | the writer's table: 20 |

The master raises the count twice a second. A standby that sees it stand still takes over, with a count so
far ahead that whatever the old master still sends is refused.

Always: a controller `leads` only after the switch has said so, and until the first sign that it no longer
does. In between, the switch itself refuses its flow-mods and packet-outs.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from rulecache.openflow import wire
from rulecache.openflow.wire.outbox import PACKET_OUT_XID, QUIET_XID, Outbox

BEAT_SECONDS = 0.5
LOOK_SECONDS = 0.25
# Counted in answers and not in seconds, so that a switch that stalls is not taken for a dead master.
LOOKS_TO_TAKE_OVER = 10
_LOOKS_TO_DIFFER = 4  # a change reaches two controllers at slightly different times
_PARTNER_SECONDS = 3

_REQUEST, _REPLY = 24, 25
_NO_CHANGE, _MASTER, _SLAVE = 0, 2, 3
_ROLE = struct.Struct("!I4xQ")
_ROLE_STATUS = struct.pack("!II", wire.ONF, 1911)  # an extension: the switch tells a master of its fall
_STALE, _IS_SLAVE = wire.SwitchError(11, 0), wire.SwitchError(1, 10)
_UNSET = (0, 2**64 - 1)
_NAME_BITS, _TABLE_BITS = 11, 20


class _Generation(NamedTuple):
    beat: int
    by_standby: bool
    name: int
    table: int  # 0 while the writer does not know

    @staticmethod
    def read(number: int) -> _Generation:
        name, table = divmod(number % 2**31, 1 << _TABLE_BITS)
        return _Generation(number >> 32, bool(number >> 31 & 1), name, table)

    @property
    def number(self) -> int:
        return self.beat % 2**32 << 32 | self.by_standby << 31 | self.name << _TABLE_BITS | self.table


class Election:
    def __init__(
        self,
        outbox: Outbox,
        name: str,
        digest: Callable[[float], int | None],
        may_lead: Callable[[], bool] = lambda: True,
    ) -> None:
        """`name` is the same after a restart. `digest` is the table's, asked only if there is a partner."""
        self._outbox = outbox
        self._name = zlib.crc32(name.encode()) % (1 << _NAME_BITS)
        self._digest = digest
        self._may_lead = may_lead
        self.leads = False
        self.stands_by = False  # neither, until the switch has answered
        self.has_roles = True
        self._has_claimed = False
        self._beat = self._still = self._differing = self._table = 0
        self._partner_at = -math.inf
        self._due_at = math.inf
        self._claim_xid: int | None = None
        self._xid = outbox.next_xid()  # renewed with each role, so that answers from before are ignored
        self._ask(_NO_CHANGE)
        self._barrier: int | None = outbox.barrier()  # its answer comes first if the switch ignores roles

    @property
    def tables_differ(self) -> bool:
        return self._differing >= _LOOKS_TO_DIFFER

    def tick(self, now: float) -> None:
        if now - self._partner_at > _PARTNER_SECONDS:
            self._differing = self._table = 0
        else:
            digest = self._digest(now)
            self._table = 0 if digest is None else 1 + digest % ((1 << _TABLE_BITS) - 1)
        if now < self._due_at:
            return
        self._ask(_NO_CHANGE)
        self._due_at = now + BEAT_SECONDS if self.leads else math.inf
        if self.leads and self._may_lead():
            self._beat += 1
            self._ask(_MASTER, _Generation(self._beat, False, self._name, self._table))

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> bool:
        """Whether the message was about roles."""
        error = wire.read_error(message) if kind == wire.ERROR else None
        if kind == wire.BARRIER_REPLY and xid == self._barrier:
            self._lead_alone()
        elif kind == wire.EXPERIMENTER and message[8:16] == _ROLE_STATUS:
            if self.leads and message[16:20] != _MASTER.to_bytes(4, "big"):
                self._stand_by(now)
        elif error == _IS_SLAVE and self.has_roles:
            if self.leads:
                self._stand_by(now)
            return xid >= PACKET_OUT_XID  # another application should hear of its own
        elif xid not in (self._xid, self._claim_xid) or not self.has_roles:
            return xid >= PACKET_OUT_XID and (kind == _REPLY or error == _STALE)
        elif kind == _REPLY:
            self._barrier = None
            self._on_reply(now, xid, *_ROLE.unpack_from(message, 8))
        elif error == _STALE:
            self._stand_by(now)
        elif error and self.leads:
            pass  # a beat that was refused for some other cause; the next may pass
        elif error and self.stands_by:
            self._stand_by(now)  # another controller is known, so this one must not act unasked
        elif error:
            self._lead_alone()
        else:
            return False
        return True

    def _on_reply(self, now: float, xid: int, role: int, number: int) -> None:
        seen = _Generation.read(number)
        if xid == self._claim_xid and role == _MASTER:
            self.leads, self.stands_by, self._claim_xid = True, False, None
            self._xid, self._due_at = self._outbox.next_xid(), now + BEAT_SECONDS
        elif xid == self._claim_xid or (self.leads and role != _MASTER):
            self._stand_by(now)
        elif not self.leads:
            self._look(now, seen, number in _UNSET)
        elif seen.by_standby:
            self._compare(now, seen)

    def _look(self, now: float, seen: _Generation, is_unset: bool) -> None:
        if is_unset and self._has_claimed:
            self._lead_alone()  # it refuses ids as too old, and does not tell its own
            return
        self._still = self._still + 1 if seen.beat == self._beat else 0
        self._beat = seen.beat
        # The last master had our name: that was this controller, before it restarted or was cut off.
        is_vacant = is_unset or (seen.name == self._name and not self._has_claimed)
        if self._may_lead() and (is_vacant or self._still >= LOOKS_TO_TAKE_OVER):
            # A leap of random length, so that of two that claim at once, one is far ahead.
            self._beat += 256 * Random(now + self._name).randrange(1, 4096)
            self._has_claimed, self._claim_xid = True, self._outbox.next_xid()
            self._ask(_MASTER, _Generation(self._beat, False, self._name, self._table), self._claim_xid)
            return
        self.stands_by, self._due_at = True, now + LOOK_SECONDS
        if not (is_unset or seen.by_standby):
            self._compare(now, seen)
        if not is_unset and (self._still == 0 or not seen.by_standby):
            note = seen._replace(by_standby=True, table=self._table)
            self._ask(_SLAVE, max(note, seen), QUIET_XID)  # stale if the master has beaten since

    def _compare(self, now: float, seen: _Generation) -> None:
        self._partner_at = now
        differs = seen.table and self._table and seen.table != self._table
        self._differing = self._differing + 1 if differs else 0

    def _stand_by(self, now: float) -> None:
        self.leads, self.stands_by, self._claim_xid, self._still = False, True, None, 0
        self._xid, self._due_at = self._outbox.next_xid(), now + LOOK_SECONDS

    def _lead_alone(self) -> None:
        self.leads, self.stands_by, self.has_roles = True, False, False
        self._barrier, self._claim_xid, self._due_at = None, None, math.inf

    def _ask(self, role: int, generation: _Generation | None = None, xid: int | None = None) -> None:
        body = _ROLE.pack(role, generation.number if generation else 0)
        self._outbox.append(wire.message(_REQUEST, xid or self._xid, body))
