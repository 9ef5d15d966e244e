"""A lower bound on each model's optimum, from a linear program in which entries may be cached in part.

An entry has variables only where a step concerns it: how much of it is cached at that step, and how much
is *kept* all the way to the next such step. It pays to evict down to what is kept and to install back
up. Every real schedule gives a solution that costs no more than it does, so the minimum is a bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import ClassVar

from rulecache.errors import CannotRun
from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.linear import LinearProgram
from rulecache.simulation.yardsticks.models import (
    BYPASS_PRICES,
    FETCH_PRICES,
    PricedYardstick,
    Prices,
    Step,
    Steps,
)

# A request uses each entry of its closure, and an update one. The time grows about as the square of this.
MOST_USES = 20_000
_SOLVER_ERROR = 1e-6


class CostBound(PricedYardstick):
    """A lower bound on the cost, for middling instances.

    A delay only narrows the choice of schedules, so the bound holds under one too.
    """

    name = "lp"
    figure: ClassVar[str] = "cost_bound"

    def solve(self, pieces: Iterable[Piece]) -> Result:
        if self.paper_prices:
            self.refuse_delay()
        relaxation = _Relaxation(LinearProgram(self.name), self.capacity, self.prices())
        trace = Steps(self, pieces)
        uses = 0
        for step in trace:
            uses += len(step.closure) or 1
            if uses > MOST_USES:
                raise CannotRun(
                    f"{self.name} is for middling instances, and the closures of the requests hold"
                    f" more than {MOST_USES:,} entries in all; use a shorter trace"
                )
            relaxation.add(step)
        value = relaxation.program.solve().value
        if self.prices().unserved < math.inf:
            value += trace.hopeless * self.prices().unserved
        whole = math.ceil(value - _SOLVER_ERROR * max(value, 1))  # the optimum is a whole number
        return self.new_bound(trace.requests, self.figure, whole)


class FetchBound(CostBound):
    """A lower bound on the installs of optimum-fetch, for middling instances."""

    name = "lp-fetch"
    figure = "installs_bound"
    paper_prices = FETCH_PRICES


class BypassBound(CostBound):
    """A lower bound on the sum of installs and bypasses, for middling instances."""

    name = "lp-bypass"
    figure = "installs_and_bypasses_bound"
    paper_prices = BYPASS_PRICES


class _Relaxation:
    def __init__(self, program: LinearProgram, capacity: int, prices: Prices) -> None:
        self.program = program
        self._capacity = capacity
        self._prices = prices
        self._kept: dict[int, int] = {}  # entry -> its latest variable
        # The sum of those. Carrying it from step to step keeps the capacity constraints short.
        self._load = program.variable(high=0)

    def add(self, step: Step) -> None:
        program, prices = self.program, self._prices
        if step.is_update:
            present = {step.entry: program.variable(step.times * (prices.rewrite or 0))}
        elif prices.unserved == math.inf:
            present = {entry: program.variable(low=1) for entry in step.closure}
        else:
            present = {entry: program.variable() for entry in step.closure}
            unserved = program.variable(step.times * prices.unserved)
            for variable in present.values():
                program.constrain([(variable, 1), (unserved, 1)], low=1)
        others = [(self._load, 1)]
        for entry, variable in present.items():
            program.add_cost(variable, prices.install + prices.evict)
            if entry in self._kept:
                program.add_cost(self._kept[entry], -prices.install)
                program.constrain([(self._kept[entry], 1), (variable, -1)], high=0)
                others.append((self._kept[entry], -1))
            self._kept[entry] = program.variable(-prices.evict)
            program.constrain([(self._kept[entry], 1), (variable, -1)], high=0)
        program.constrain([*others, *((variable, 1) for variable in present.values())], high=self._capacity)
        self._load = program.variable(high=self._capacity)
        program.constrain([*others, *((self._kept[entry], 1) for entry in present), (self._load, -1)], 0, 0)
