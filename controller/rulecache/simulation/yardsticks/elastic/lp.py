"""The knapsack cover LP of "Elastic Caching", Figure 5.1, and the lower bound that it gives.

Cache sizes are grouped into tiers. At each step a tier has a share (β), and in it each entry that has
been requested has a part that is held (gamma). Each phase has a part that is evicted (α).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rulecache.errors import CannotRun
from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.elastic.exact import ElasticYardstick, Instance
from rulecache.simulation.yardsticks.linear import LinearProgram

MOST_PARTS = 40_000
_BOUND_TIERS = 8
_EXACT_SLOPE_SIZES = 10_000


class Tier(NamedTuple):
    """Caches with a size from `low` to `high` cost `rent`, and `slope` for each unit above `low`."""

    low: int
    high: int
    rent: float
    slope: float = 0.0


class Choice(NamedTuple):
    """One tier at one step, with its variables."""

    size: int  # what the tier has left beside the requested entry
    share: int
    held: dict[int, int]


def largest_cache(instance: Instance, capacity: int) -> int:
    return int(min(sum(sorted(instance.sizes, reverse=True)[:capacity]), instance.model.rent.most))


def last_size(rent: Callable[[int], float], low: int, high: int, budget: float) -> int:
    """The largest size from `low` to `high` whose rent is within the budget, or else `low`."""
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if rent(middle) <= budget else (low, middle - 1)
    return low


class CoverProgram:
    def __init__(self, owner: str, instance: Instance, capacity: int, tiers: Sequence[Tier]) -> None:
        parts = len(instance.steps) * len(instance.sizes) * len(tiers)
        if parts > MOST_PARTS:
            raise CannotRun(
                f"{owner} takes at most {MOST_PARTS:,} for requests × entries × tiers of rent, and here"
                f" that is {len(instance.steps):,} × {len(instance.sizes):,} × {len(tiers):,}"
            )
        self.program = program = LinearProgram(owner)
        self.choices: list[list[Choice]] = []
        self._sizes, self._capacity = instance.sizes, capacity
        evicted: dict[int, int] = {}
        for requested in instance.steps:
            evicted.pop(requested, None)
            own = instance.sizes[requested]
            choices = [self._choice(tier, own, evicted) for tier in tiers if tier.high >= own]
            program.constrain([(choice.share, 1) for choice in choices], 1, 1)
            for entry, gone in evicted.items():
                program.constrain([(gone, 1), *((choice.held[entry], 1) for choice in choices)], low=1)
            evicted[requested] = program.variable(instance.weights[requested])
            self.choices.append(choices)

    def _choice(self, tier: Tier, own: int, others: Iterable[int]) -> Choice:
        program, sizes = self.program, self._sizes
        share = program.variable(tier.rent + tier.slope * (own - tier.low))
        held = {entry: program.variable(tier.slope * sizes[entry]) for entry in others}
        for part in held.values():
            program.constrain([(part, 1), (share, -1)], high=0)
        load = [(part, sizes[entry]) for entry, part in held.items()]
        program.constrain([*load, (share, own - tier.high)], high=0)
        if tier.slope:
            program.constrain([*load, (share, own - tier.low)], low=0)
        if len(held) >= self._capacity:
            program.constrain([*((part, 1) for part in held.values()), (share, 1 - self._capacity)], high=0)
        return Choice(tier.high - own, share, held)


class ElasticBound(ElasticYardstick):
    """In each tier the rent is replaced by a line under it, so no schedule costs less than the LP."""

    name = "lp-elastic"
    most_steps = 5_000
    most_entries = 200

    def solve(self, pieces: Iterable[Piece]) -> Result:
        instance = self.read(pieces)
        cover = CoverProgram(self.name, instance, self.capacity, self._tiers(instance))
        return self.new_bound(instance.requests, "elastic_bound", cover.program.solve().value)

    def _tiers(self, instance: Instance) -> list[Tier]:
        rent, largest = instance.model.rent.of, largest_cache(instance, self.capacity)
        if not instance.steps:
            return []
        low = min(instance.sizes)
        whole = _line_under(rent, low, largest)
        if math.isclose(whole.rent + whole.slope * (largest - low), rent(largest)):
            line = (whole.rent + whole.slope * (size - low) for size in range(low, largest + 1))
            if not whole.slope or all(math.isclose(y, rent(size)) for size, y in enumerate(line, low)):
                return [whole]
        tiers = []
        for left in range(_BOUND_TIERS, 0, -1):
            if low <= largest:
                # The sizes that remain are split evenly, and a flat stretch of rent is never cut.
                high = last_size(rent, low, largest, rent(low + (largest - low) // left))
                tiers.append(_line_under(rent, low, high))
                low = high + 1
        return tiers


def _line_under(rent: Callable[[int], float], low: int, high: int) -> Tier:
    sizes = range(low + 1, high + 1) if high - low <= _EXACT_SLOPE_SIZES else ()
    slope = min(((rent(size) - rent(low)) / (size - low) for size in sizes), default=0.0)
    return Tier(low, high, rent(low), slope)
