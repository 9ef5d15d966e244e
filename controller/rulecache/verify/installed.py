"""A flow as a switch reports it, whoever put it there."""

from __future__ import annotations

from typing import NamedTuple

from rulecache.formats.flows.writing import actions_text, match_text
from rulecache.openflow import wire
from rulecache.openflow.wire.cookies import sends_misses
from rulecache.table.actions import Actions
from rulecache.table.match import Match

_METER = wire.use_meter(0)[:4]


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
    return Installed(stats.priority, match, wire.read_actions(instructions), stats.cookie, False, whole)
