"""The exact offline optimum of each model, on small instances. The counts are those of a real schedule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NoReturn

from rulecache.errors import CannotRun
from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.models import (
    BYPASS_PRICES,
    FETCH_PRICES,
    PricedYardstick,
    Step,
    Steps,
)
from rulecache.simulation.yardsticks.schedule import allowed_caches, cheapest_schedule

MOST_ENTRIES = 64  # those that the requests need; a cache is one machine word
MOST_STEPS = 20_000
MOST_CACHES = 200_000
MOST_CELLS = 20_000_000  # caches × steps, at 8 bytes each

Schedule = Sequence[tuple[Step, frozenset[int]]]


class Optimum(PricedYardstick):
    """The least cost that any schedule has, for small instances.

    It may install an entry just ahead of a request, and so avoid a miss that every policy must pay.
    """

    name = "optimum"

    def solve(self, pieces: Iterable[Piece]) -> Result:
        self.refuse_delay()
        trace = Steps(self, pieces)
        schedule = self._schedule(trace)
        result = self.new_result()
        result.requests = trace.requests
        result.misses = result.bypasses = trace.hopeless
        self._count(schedule, result)
        result.latency = result.misses
        return result

    def _schedule(self, trace: Steps) -> Schedule:
        steps: list[Step] = []
        needed: set[int] = set()
        for step in trace:
            steps.append(step)
            needed.update(step.closure)
            if len(needed) > MOST_ENTRIES:
                self._refuse(f"the requests need more than {MOST_ENTRIES} entries")
            if len(steps) > MOST_STEPS:
                self._refuse(f"there are more than {MOST_STEPS:,} requests and updates, repeats aside")
        entries = sorted(needed, key=self.graph.rank)
        limit = min(MOST_CACHES, MOST_CELLS // max(len(steps), 1))
        caches = allowed_caches(self.graph, entries, self.capacity, limit)
        if caches is None:
            self._refuse(f"more than {limit:,} caches are possible, the limit for a trace of this length")
        return list(zip(steps, cheapest_schedule(entries, caches, steps, self.prices())))

    def _refuse(self, cause: str) -> NoReturn:
        bound = self.name.replace("optimum", "lp")
        raise CannotRun(f"{self.name} is for small instances, and {cause}; {bound} gives a lower bound")

    def _count(self, schedule: Schedule, result: Result) -> None:
        before: frozenset[int] = frozenset()
        for step, cache in schedule:
            result.installs += len(cache - before)
            result.evictions += len(before - cache)
            before = cache
            if step.is_update:
                result.installs += step.times * (step.entry in cache)
            elif step.entry not in cache:
                result.misses += step.times
                result.bypasses += step.times


class _OnDemand(Optimum):
    """Where evictions are free, the schedule can wait for a miss before it acts, as a policy must."""

    def _count(self, schedule: Schedule, result: Result) -> None:
        cached: set[int] = set()
        for step, planned in schedule:
            if step.entry in cached:
                continue
            if step.entry not in planned:
                result.misses += step.times
                result.bypasses += step.times
                continue
            result.misses += 1
            result.installs += len(set(step.closure) - cached)
            cached.update(step.closure)
            while len(cached) > self.capacity:
                cached.remove(max(cached - planned, key=self.graph.rank))
                result.evictions += 1


class OptimumFetch(_OnDemand):
    """The fewest installs, if every missed entry that fits must be installed; for small instances."""

    name = "optimum-fetch"
    paper_prices = FETCH_PRICES


class OptimumBypass(_OnDemand):
    """The least sum of installs and bypasses, for small instances."""

    name = "optimum-bypass"
    paper_prices = BYPASS_PRICES
