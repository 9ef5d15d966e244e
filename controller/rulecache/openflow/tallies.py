"""For each entry of the table that has had traffic: its counts, and its actions ready to send."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from rulecache.openflow import packet_out
from rulecache.table.actions import Actions
from rulecache.table.base import UNMATCHED
from rulecache.table.edits import Applied
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.wildcards import WildcardTable


class Tally:
    """The counts are of misses and hits together, on all switches."""

    __slots__ = ("actions", "octets", "packets", "unfitted")

    def __init__(self, actions: Actions) -> None:
        self.packets = self.octets = 0
        self.set_actions(actions)

    def set_actions(self, actions: Actions) -> None:
        self.actions, self.unfitted = packet_out.prepared(actions)


class Tallies(dict[int, Tally]):
    """By entry, with UNMATCHED for the default. One look-up gives a miss all that it needs."""

    def __init__(self, full: FullTable) -> None:
        super().__init__()
        self.full = full
        # Those taken over from a replaced table, whose actions are renewed only when they are needed.
        self._dormant: dict[int, Tally] = {}

    def __missing__(self, entry: int) -> Tally:
        tally = self._dormant.pop(entry, None)
        if tally is None:
            tally = Tally(self._actions(entry))
        else:
            tally.set_actions(self._actions(entry))
        self[entry] = tally
        return tally

    def peek(self, entry: int) -> Tally | None:
        """The entry's tally, without making one."""
        return self.get(entry) or self._dormant.get(entry)

    def on_edits(self, edits: Applied) -> None:
        for entry in edits.deleted:
            self.pop(entry, None)
            self._dormant.pop(entry, None)
        for entry in self.keys() & edits.updated:
            self[entry].set_actions(self._actions(entry))

    def on_replaced(self, full: FullTable) -> None:
        old, new, known = self.full.table, full.table, {**self._dormant, **self}
        if isinstance(old, RouteTable) and isinstance(new, RouteTable):
            self._dormant = {entry: tally for entry, tally in known.items() if entry in new}
        elif isinstance(old, WildcardTable) and isinstance(new, WildcardTable):
            self._dormant = {heir: known[entry] for entry, heir in _heirs(old, new, known) if entry in known}
        else:
            self._dormant = {}
        if UNMATCHED in known:
            self._dormant[UNMATCHED] = known[UNMATCHED]
        self.clear()
        self.full = full

    def _actions(self, entry: int) -> Actions:
        return self.full.default if entry == UNMATCHED else self.full.table.outcome(entry).actions or ()


def _heirs(old: WildcardTable, new: WildcardTable, entries: Iterable[int]) -> Iterator[tuple[int, int]]:
    """Pairs of an old entry and the new one with its match, for the matches of these entries.

    The priority may differ, as ClassBench's do after a line was put in. It only tells apart equal matches.
    """
    sides: dict[Match, tuple[dict[int, int], dict[int, int]]] = {
        old.match(entry): ({}, {}) for entry in entries if entry != UNMATCHED
    }
    for side, table in enumerate((old, new)):
        for entry in table.entries():
            if both := sides.get(table.match(entry)):
                both[side].setdefault(table.rule(entry).priority, entry)
    for before, after in sides.values():
        for priority in before.keys() & after.keys():
            yield before.pop(priority), after.pop(priority)
        yield from zip(before.values(), after.values())
