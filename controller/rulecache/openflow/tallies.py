"""For each entry of the table that has had traffic: its counts, and its actions ready to send."""

from __future__ import annotations

from rulecache.openflow import wire
from rulecache.table.actions import Actions
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.edits import Applied
from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable


class Tally:
    """The counts are of misses and hits together, on all switches."""

    __slots__ = ("actions", "fragment_actions", "octets", "packets")

    def __init__(self, actions: Actions) -> None:
        self.packets = self.octets = 0
        self.set_actions(actions)

    def set_actions(self, actions: Actions) -> None:
        # The second are for a later IPv4 fragment, if they differ.
        self.actions, self.fragment_actions = wire.encode_packet_out_actions(actions)


class Tallies(dict[int, Tally]):
    """By entry, with UNMATCHED for the default. One look-up gives a miss all that it needs."""

    def __init__(self, full: FullTable) -> None:
        super().__init__()
        self.full = full
        # Those of replaced tables. A rule with the same match takes its tally over when it needs one.
        self._dormant: dict[object, Tally] = {}

    def __missing__(self, entry: int) -> Tally:
        tally = self._dormant.pop(_identity(self.full.table, entry), None) if self._dormant else None
        if tally is None:
            tally = Tally(self._actions(entry))
        else:
            tally.set_actions(self._actions(entry))
        self[entry] = tally
        return tally

    def peek(self, entry: int) -> Tally | None:
        """The entry's tally, without making one."""
        return self.get(entry) or self._dormant.get(_identity(self.full.table, entry))

    def on_edits(self, edits: Applied) -> None:
        for entry in edits.deleted:
            self.pop(entry, None)
            if self._dormant:
                self._dormant.pop(_identity(self.full.table, entry), None)
        for entry in self.keys() & edits.updated:
            self[entry].set_actions(self._actions(entry))

    def on_replaced(self, full: FullTable) -> None:
        old = self.full.table
        if len(self._dormant) > 2 * len(old):
            self._dormant.clear()  # most must be of rules that are long gone
        if isinstance(old, RouteTable):
            self._dormant.update(self.items())
        else:
            self._dormant.update((_identity(old, entry), tally) for entry, tally in self.items())
        self.clear()
        self.full = full

    def _actions(self, entry: int) -> Actions:
        return self.full.default if entry == UNMATCHED else self.full.table.outcome(entry).actions or ()


def _identity(table: Table, entry: int) -> object:
    return entry if entry == UNMATCHED or isinstance(table, RouteTable) else table.match(entry)
