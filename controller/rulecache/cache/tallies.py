"""For each entry of the table that has had traffic: its counts, and its actions ready to send."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from rulecache.table.actions import Actions
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.edits import Applied
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.wildcards import WildcardTable

# A back end's: actions as it sends them; and as they are, if it must fit them to some packets.
Prepare = Callable[[Actions], tuple[bytes, Actions]]


class Tally:
    """The counts are of misses and hits together, on all switches."""

    __slots__ = ("actions", "octets", "packets", "unfitted")

    def __init__(self) -> None:
        self.packets = self.octets = 0
        self.actions = b""
        self.unfitted: Actions = ()


class Tallies(dict[int, Tally]):
    """By entry, with UNMATCHED for the default. One look-up gives a miss all that it needs."""

    def __init__(self, full: FullTable, prepare: Prepare) -> None:
        super().__init__()
        self._prepare = prepare
        self.full = full
        # Those taken over from a replaced table, whose actions are renewed only when they are needed.
        self._dormant: dict[int, Tally] = {}
        self._handover: _Handover | None = None

    def __missing__(self, entry: int) -> Tally:
        tally = self[entry] = self._dormant.pop(entry) if entry in self._dormant else Tally()
        self._renew(entry, tally)
        if self._handover:
            self._handover.late.append(entry)
        return tally

    def peek(self, entry: int) -> Tally | None:
        """The entry's tally, without making one."""
        return self.get(entry) or self._dormant.get(entry)

    def on_edits(self, edits: Applied) -> None:
        for entry in edits.deleted:
            self.pop(entry, None)
            self._dormant.pop(entry, None)
        for entry in self.keys() & edits.updated:
            self._renew(entry, self[entry])

    def foresee(self, full: FullTable) -> None:
        """Do most of `on_replaced` ahead, while misses are answered. No edit may come in between."""
        handover = self._handover = _Handover(full.table, _heir_in(self.full.table, full.table))
        for known in (self._dormant, self):
            entries = list(known)  # in one call, since the miss path adds to them
            for entry in entries:
                handover.add(entry, self.peek(entry))

    def on_replaced(self, full: FullTable) -> None:
        if not (self._handover and self._handover.table is full.table):
            self.foresee(full)
        handover, self._handover = self._handover, None
        assert handover is not None
        for entry in handover.late:
            handover.add(entry, self.peek(entry))
        self._dormant = handover.tallies
        self.clear()
        self.full = full

    def _renew(self, entry: int, tally: Tally) -> None:
        actions = self.full.default if entry == UNMATCHED else self.full.table.outcome(entry).actions or ()
        tally.actions, tally.unfitted = self._prepare(actions)


class _Handover:
    """The tallies by their entries in the next table."""

    def __init__(self, table: Table, heir: Callable[[int], int | None]) -> None:
        self.table = table
        self.tallies: dict[int, Tally] = {}
        self.late: list[int] = []  # entries whose tallies were made or woken meanwhile
        self._heir = heir

    def add(self, entry: int, tally: Tally | None) -> None:
        heir = UNMATCHED if entry == UNMATCHED else self._heir(entry)
        if tally is not None and heir is not None:
            self.tallies[heir] = tally


def _heir_in(old: Table, new: Table) -> Callable[[int], int | None]:
    if isinstance(old, RouteTable) and isinstance(new, RouteTable):
        return lambda entry: entry if entry in new else None
    if isinstance(old, WildcardTable) and isinstance(new, WildcardTable):
        return dict(_heirs(old, new)).get
    return lambda entry: None


def _heirs(old: WildcardTable, new: WildcardTable) -> Iterator[tuple[int, int]]:
    """Pairs of an old entry and the new one with its match.

    The priority may differ, as ClassBench's do after a line was put in. It only tells apart equal matches.
    """
    sides: dict[Match, tuple[dict[int, int], dict[int, int]]] = {}
    for side, table in enumerate((old, new)):
        for entry in table.entries():
            sides.setdefault(table.match(entry), ({}, {}))[side].setdefault(table.rule(entry).priority, entry)
    while sides:
        before, after = sides.popitem()[1]
        for priority in before.keys() & after.keys():
            yield before.pop(priority), after.pop(priority)
        yield from zip(before.values(), after.values())
