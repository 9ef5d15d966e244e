"""LRU-MAD: keep the entries whose misses would hold up the most requests, and that were asked for lately.

Atre, Sherry, Wang and Berger, "Caching with Delayed Hits", SIGCOMM 2020. Z is `options.delay`.
Each entry's requests are cut into windows of Z steps, as if the first of each had missed. The victim has
the smallest (total delay / windows) / (steps since its last request + 1). The arriving entry competes
too, and of equal ranks the least recently requested goes. At Z = 1 this is LRU.

Always: a history is in `_active` while its entry is cached or on its way, and in `_past` afterwards.
"""

from __future__ import annotations

from array import array
from collections import OrderedDict
from collections.abc import Collection, Iterable

import numpy

from rulecache.policies.base import Policy

# Of the entries that are not cached. The one that left longest ago is forgotten first.
MOST_REMEMBERED = 1_000_000
# A controller learns Z from the traffic. Delays that were summed under a Z so many times off mislead.
_OTHER_DELAY = 4


class History:
    __slots__ = ("closes", "last", "total", "windows")

    def __init__(self, now: int) -> None:
        self.windows = self.total = 0
        self.last = now
        self.closes = now  # the first step that is not in the current window

    def record(self, now: int, delay: int) -> None:
        if now >= self.closes:
            self.closes = now + delay
            self.windows += 1
        self.total += self.closes - now
        self.last = now

    def record_many(self, now: int, delay: int, count: int) -> None:
        """A counter does not say when its hits came. Take them as evenly spaced, the last one now."""
        gap = (now - self.last) // count
        step = now - gap * (count - 1)
        while count:  # twice at most: for the current window, and for all the later ones
            if step >= self.closes:
                if gap:
                    each = -(-delay // gap)
                    whole = (count - 1) // each
                    self.windows += whole
                    self.total += whole * _falling_sum(delay, gap, each)
                    count -= whole * each
                    step += whole * each * gap
                self.closes = step + delay
                self.windows += 1
            left = self.closes - step
            inside = min(count, -(-left // gap)) if gap else count
            self.total += _falling_sum(left, gap, inside)
            count -= inside
            step += inside * gap
        self.last = now


def _falling_sum(first: int, fall: int, terms: int) -> int:
    return terms * first - fall * terms * (terms - 1) // 2


class _Ranking:
    """The candidates' histories as columns. Ranks change order as time passes, so no heap can hold them."""

    def __init__(self) -> None:
        self._entries: list[int] = []
        self._places: dict[int, int] = {}
        self._columns = array("d"), array("d"), array("d")

    def put(self, entry: int, history: History) -> None:
        place = self._places.get(entry)
        if place is None:
            place = self._places[entry] = len(self._entries)
            self._entries.append(entry)
            for column in self._columns:
                column.append(0)
        totals, windows, lasts = self._columns
        totals[place], windows[place], lasts[place] = history.total, history.windows or 1, history.last

    def pop_lowest(self, step: int) -> int:
        place = self._lowest(step)
        victim, moved = self._entries[place], self._entries[-1]
        self._entries[place], self._places[moved] = moved, place
        del self._entries[-1], self._places[victim]
        for column in self._columns:
            column[place] = column[-1]
            del column[-1]
        return victim

    def _lowest(self, step: int) -> int:
        totals, windows, lasts = (numpy.frombuffer(column) for column in self._columns)
        # One division of whole numbers, so that equal fractions come out equal.
        ranks = totals / (windows * (step + 1 - lasts))
        tied = (ranks == ranks[ranks.argmin()]).nonzero()[0]
        return int(tied[lasts[tied].argmin()])


class MinimumAggregateDelay(Policy):
    name = "lru-mad"
    needs_independence = True
    timed = True

    def start(self) -> None:
        self._active: dict[int, History] = {}
        self._past: OrderedDict[int, History] = OrderedDict()
        self._summed_under = self.options.delay
        self._rank_cached()

    def restart(self, cached: Iterable[int], capacity: int) -> None:
        for entry in list(self._active):
            self._retire(entry)
        past, summed_under = self._past, self._summed_under
        super().restart(cached, capacity)
        self._active, self._past, self._summed_under = {}, past, summed_under
        self._rank_cached()

    def graph_changed(self, lost: Collection[int], added: Collection[int]) -> None:
        super().graph_changed(lost, added)
        for entry in lost:
            self._past.pop(entry, None)

    def polled(self) -> None:
        delay = self.options.delay
        if max(delay, self._summed_under) < _OTHER_DELAY * max(1, min(delay, self._summed_under)):
            return
        self._summed_under = delay
        self._past.clear()
        for entry, history in self._active.items():
            history.windows, history.total = 1, delay
            if entry in self.cached:
                self._ranking.put(entry, history)

    def hit(self, entry: int, count: int = 1) -> None:
        history = self._active[entry]
        if count == 1:
            history.record(self.now, self.options.delay)
        elif count:
            history.record_many(self.now, self.options.delay, count)
        self._ranking.put(entry, history)

    def fetching(self, entry: int) -> None:
        self._recall(entry).record(self.now, self.options.delay)

    def delayed_hit(self, entry: int) -> None:
        self._active[entry].record(self.now, self.options.delay)

    def miss(self, entry: int) -> None:
        if entry not in self._active:
            self.fetching(entry)
        self._ranking.put(entry, self._active[entry])
        if len(self.cached) >= self.capacity:
            # In the state machine an arrival belongs to the step that is about to begin.
            victim = self._ranking.pop_lowest(self.now + 1)
            self._retire(victim)
            if victim == entry:
                return
            self.evict(victim)
        self.install(entry)

    def _rank_cached(self) -> None:
        self._ranking = _Ranking()
        for entry in sorted(self.cached):
            self._ranking.put(entry, self._recall(entry))

    def _recall(self, entry: int) -> History:
        history = self._past.pop(entry) if entry in self._past else History(self.now)
        self._active[entry] = history
        return history

    def _retire(self, entry: int) -> None:
        self._past[entry] = self._active.pop(entry)
        if len(self._past) > MOST_REMEMBERED:
            self._past.popitem(last=False)
