"""A flow as a switch reports it, whoever put it there."""

from __future__ import annotations

import struct
from typing import NamedTuple

from rulecache.cache.placed import sends_misses
from rulecache.formats.flows.writing import actions_text, match_text
from rulecache.openflow import wire
from rulecache.table.actions import Action, Actions
from rulecache.table.fields import FIELDS
from rulecache.table.match import Match

_METER = wire.use_meter(0)[:4]
_FIELD_NAMES = {0x8000 << 7 | field.oxm: name for name, field in FIELDS.items()}


class Installed(NamedTuple):
    priority: int
    match: Match
    actions: Actions | None  # None if they are none that a rule can have
    cookie: int = 0
    to_controller: bool = False  # the whole packet, and nothing else
    whole: bool = True  # if not, it matches on further fields, so on some unknown part of `match`
    spills: bool = False  # a way to or from a software switch

    @property
    def is_miss_entry(self) -> bool:
        is_ours = self.cookie == 0 or sends_misses(self.cookie)
        return self.to_controller and is_ours and self.whole and self.priority == 0 and not self.match.mask

    @property
    def asks_rulecache(self) -> bool:
        """What another application's flow sends to the controller is that application's to forward."""
        return self.to_controller and (self.is_miss_entry or sends_misses(self.cookie))

    @property
    def answer(self) -> str:
        if self.to_controller:
            return "controller"
        return "(unknown)" if self.actions is None else actions_text(self.actions)

    def __str__(self) -> str:
        terms = f"cookie={self.cookie:#x}", f"priority={self.priority}", match_text(self.match)
        return ",".join(filter(None, (*terms, "" if self.whole else "...", f"actions={self.answer}")))


def from_stats(stats: wire.FlowStats) -> Installed:
    match, whole = wire.decode_match(stats.match)
    instructions = wire.plain_instructions(stats.instructions)
    unmetered = instructions[8:] if instructions.startswith(_METER) else instructions
    if unmetered == wire.TO_CONTROLLER:
        return Installed(stats.priority, match, (), stats.cookie, True, whole)
    return Installed(stats.priority, match, _decode_actions(instructions), stats.cookie, False, whole)


def _decode_actions(instructions: bytes) -> Actions | None:
    actions, at = [], 8
    while at + 8 <= len(instructions):
        code, length, word = struct.unpack_from("!HHI", instructions, at)
        if (
            code == 25
            and (name := _FIELD_NAMES.get(word >> 9))
            and word & 0xFF == (FIELDS[name].width + 7) // 8
        ):
            value = int.from_bytes(instructions[at + 8 : at + 8 + (word & 0xFF)], "big")
            actions.append(Action("set_field", value, name))
        elif code == 0:
            actions.append(Action("output", word))
        elif code == 17:
            actions.append(Action("push_vlan", word >> 16))
        elif code in (21, 22):
            actions.append(Action("set_queue" if code == 21 else "group", word))
        elif code in (18, 24):
            actions.append(Action("pop_vlan" if code == 18 else "dec_ttl"))
        at += max(length, 8)
    # Whatever was passed over or misread shows here.
    understood = wire.apply_actions(wire.encode_actions(tuple(actions))) == instructions
    return tuple(actions) if understood else None
