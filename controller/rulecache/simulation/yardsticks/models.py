"""The three offline problems that `optimum` solves and `relaxation` bounds, and a trace as they see it.

In each, the cache starts empty and may change before every step. They differ only in their prices.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import ClassVar, NamedTuple

from rulecache.errors import CannotRun
from rulecache.simulation.requests import Piece, Update
from rulecache.simulation.yardsticks.base import Yardstick
from rulecache.table.base import UNMATCHED
from rulecache.table.graph.memo import Memo


class Prices(NamedTuple):
    unserved: float  # a request to an entry that is not in the cache at its step
    install: int
    evict: int
    rewrite: int | None  # an update of a cached entry; None if the model has no updates


# "Dependency-Aware Online Caching", sections III and IV.
FETCH_PRICES = Prices(unserved=math.inf, install=1, evict=0, rewrite=None)
BYPASS_PRICES = Prices(unserved=1, install=1, evict=0, rewrite=None)


class PricedYardstick(Yardstick):
    paper_prices: ClassVar[Prices | None] = None

    def prices(self) -> Prices:
        """By default the cost of this project, which is also that of "Online Tree Caching"."""
        alpha = self.alpha
        return self.paper_prices or Prices(unserved=1, install=alpha, evict=alpha, rewrite=alpha)


class Step(NamedTuple):
    """A run of requests to one entry, or of its updates. Changing the cache within a run gains nothing."""

    entry: int
    times: int
    closure: Sequence[int]  # what must be cached to serve it; empty for updates

    @property
    def is_update(self) -> bool:
        return not self.closure


class Steps:
    """Reads a trace once, lazily, so that a caller can refuse it before its end."""

    def __init__(self, yardstick: PricedYardstick, pieces: Iterable[Piece]) -> None:
        self.requests = 0
        self.hopeless = 0  # requests that no cache can serve: unmatched, or with too large a closure
        self._name = yardstick.name
        self._prices = yardstick.prices()
        self._pieces = pieces
        self._closures = Memo(lambda entry: yardstick.graph.closure(entry, yardstick.capacity))

    def __iter__(self) -> Iterator[Step]:
        for (entry, is_update), run in groupby(self._events()):
            yield Step(entry, sum(1 for _ in run), () if is_update else self._closures[entry])

    def _events(self) -> Iterator[tuple[int, bool]]:
        requested: set[int] = set()
        needed: set[int] = set()  # until an entry is needed, there is no reason to have it cached
        for piece in self._pieces:
            if isinstance(piece, Update):
                if self._prices.rewrite is None:
                    raise CannotRun(f"{self._name} is for a model without rule updates, and there are some")
                if piece.entry in needed:
                    yield piece.entry, True
            elif isinstance(piece, list):
                self.requests += len(piece)
                for entry in piece:
                    if entry not in requested:
                        if entry == UNMATCHED or not self._closures[entry]:
                            self.hopeless += 1
                            continue
                        requested.add(entry)
                        needed.update(self._closures[entry])
                    yield entry, False
