"""A number that is the same for two tables exactly if they hold the same rules, but for rare chance.

It is worked out a little at a time, so that it holds up no miss, and route edits keep it current, so that
it is known also while a routing daemon keeps changing the table. Lines and labels do not count.
"""

from __future__ import annotations

from functools import lru_cache
from hashlib import blake2b
from itertools import islice

from rulecache.table.actions import Actions, Outcome
from rulecache.table.edits import Edits
from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Rule
from rulecache.table.wildcards import WildcardTable

_STEP = 1000


class Digest:
    def __init__(self, full: FullTable) -> None:
        self._full = full
        self._restart()

    def _restart(self) -> None:
        pinned = (_of_rule(~place, rule) for place, rule in enumerate(self._full.pinned.rules))
        self._sum = sum(pinned, _hash("default", self._full.default))
        self._next = 0  # the first route, or the place of the first rule, that is not in the sum
        self.value: int | None = None

    def advance(self) -> None:
        """Do a few milliseconds of the work, if any is left."""
        table = self._full.table
        if self.value is not None:
            return
        if isinstance(table, RouteTable):
            routes = list(islice(table.routes_from(self._next), _STEP))
            self._sum += sum(_of_route(route, table.outcome(route)) for route in routes)
            self._next, done = routes[-1] + 1 if routes else self._next, len(routes) < _STEP
        else:
            assert isinstance(table, WildcardTable)
            rules = table.rules[self._next : self._next + _STEP // 4]
            self._sum += sum(_of_rule(place, rule) for place, rule in enumerate(rules, self._next))
            self._next += len(rules)
            done = self._next == len(table.rules)
        if done:
            self.value = self._sum

    def before_edits(self, edits: Edits) -> None:
        table = self._full.table
        if not isinstance(table, RouteTable):
            self._restart()
            return
        if self.value is None and not self._next:
            return
        for route, outcome in edits.items():
            assert isinstance(route, int)
            if self.value is not None or route < self._next:
                self._sum += _of_route(route, outcome) - _of_route(route, table.routes.outcomes.get(route))
        if self.value is not None:
            self.value = self._sum


def _of_route(route: int, outcome: Outcome | None) -> int:
    return 0 if outcome is None else _hash(route, outcome.actions)


def _of_rule(place: int, rule: Rule) -> int:
    return _hash((place, sorted(map(tuple, rule.matches))), rule.outcome.actions)


def _hash(key: object, actions: Actions | None) -> int:
    """Not Python's own, which differs from one process to the next."""
    return int.from_bytes(blake2b(f"{key} {_text(actions)}".encode(), digest_size=8).digest(), "big")


@lru_cache(maxsize=4096)
def _text(actions: Actions | None) -> str:
    return str([tuple(action) for action in actions or ()])
