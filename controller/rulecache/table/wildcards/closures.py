"""The closures of a wildcard table's entries, worked out on demand as sets of a `MatchIndex`.

An entry's closure is itself, what it overlaps among stronger entries, and their closures. Taking the
weakest of those first covers most of the others at once, and entries known to need nothing are skipped
wholesale. So a closure of a thousand entries takes a few dozen unions, not a thousand searches.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from rulecache.table.wildcards.index import MatchIndex

_MEMORY_BYTES = 128 << 20


class Closures:
    def __init__(self, index: MatchIndex, stronger: Callable[[int], int]) -> None:
        self._index = index
        self._stronger = stronger
        self._independent = 0  # the set of entries known to need nothing
        self._known: dict[int, int] = {}
        self._at_least: dict[int, int] = {}  # sizes, for closures that were given up as too large

    def find(self, entry: int, limit: int) -> Sequence[int]:
        if len(self._known) * self._index.size > 8 * _MEMORY_BYTES:
            self._known.clear()
        members = self._members(entry, limit)
        return self._index.positions(members) if 0 < self._index.count(members) <= limit else ()

    def forget(self, touched: int) -> None:
        """These entries have other dependencies now, and so has each closure with one of them in it."""
        self._independent ^= self._independent & touched
        self._known = {entry: members for entry, members in self._known.items() if not members & touched}
        self._at_least.clear()

    def _members(self, start: int, limit: int) -> int:
        """The closure; or nothing, as soon as it is seen to exceed `limit`."""
        index, known = self._index, self._known
        if start in known:
            return known[start]
        unfinished: list[tuple[int, int, int]] = []  # an entry, its closure so far, and who is still to ask
        entry: int | None = start
        found = 0
        while True:
            if entry is None:  # the closure in `found` is complete; hand it to the entry that waits for it
                entry, members, open_ = unfinished.pop()
                members |= found
                open_ ^= open_ & found
            else:
                size = self._at_least.get(entry, 0)
                if size <= limit:
                    open_ = self._stronger(entry)
                    size = 1 + (index.count(open_) if open_ else 0)
                if size > limit:
                    return self._give_up([entry, *(waiting[0] for waiting in unfinished)], size)
                members = open_ | index.only(entry)
                if not open_:
                    self._independent |= members
                open_ ^= open_ & self._independent
            while open_ and (weakest := index.last(open_)) in known:
                members |= known[weakest]
                open_ ^= open_ & known[weakest]
            if open_ and (size := index.count(members)) > limit:
                return self._give_up([entry, *(waiting[0] for waiting in unfinished)], size)
            if open_:
                unfinished.append((entry, members, open_))
                entry = weakest
                continue
            if members != index.only(entry):
                known[entry] = members
            if not unfinished:
                return members
            entry, found = None, members

    def _give_up(self, entries: list[int], size: int) -> int:
        self._at_least.update(dict.fromkeys(entries, size))
        return 0
