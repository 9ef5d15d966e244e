"""A sparse linear program, built one variable and one constraint at a time and minimised by HiGHS."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable
from importlib.util import find_spec
from typing import NamedTuple

from rulecache.errors import CannotRun

DEFAULT_SECONDS = 60.0

# Pairs of a variable and its coefficient. The coefficients of a repeated variable add up.
Terms = Iterable[tuple[int, float]]

_OPTIMAL, _STOPPED = 0, 1


class OutOfTime(CannotRun):
    """HiGHS reached the time limit before it had proved a solution optimal."""


class Solution(NamedTuple):
    value: float
    values: list[float]  # by variable


def has_solver() -> bool:
    return find_spec("scipy") is not None


class LinearProgram:
    """`owner` is the yardstick that errors name. Raises CannotRun at once if HiGHS is missing."""

    def __init__(self, owner: str) -> None:
        if not has_solver():
            raise CannotRun(f"{owner} needs the HiGHS solver: ./run setup lp, or pip install '.[lp]'")
        self.owner = owner
        self._costs, self._lows, self._highs = array("d"), array("d"), array("d")
        self._integral = array("b")
        self._floors, self._ceilings = array("d"), array("d")
        self._rows, self._columns, self._coefficients = array("i"), array("i"), array("d")

    @property
    def size(self) -> int:
        """Variables and constraints together, for callers that refuse a large program early."""
        return len(self._costs) + len(self._floors)

    def variable(self, cost: float = 0, low: float = 0, high: float = 1, *, integral: bool = False) -> int:
        """Returns the new variable's number. Use `math.inf` for no bound."""
        self._costs.append(cost)
        self._lows.append(low)
        self._highs.append(high)
        self._integral.append(integral)
        return len(self._costs) - 1

    def add_cost(self, variable: int, cost: float) -> None:
        self._costs[variable] += cost

    def constrain(self, terms: Terms, low: float = -math.inf, high: float = math.inf) -> None:
        """Requires low <= the sum of the terms <= high."""
        row = len(self._floors)
        for variable, coefficient in terms:
            self._rows.append(row)
            self._columns.append(variable)
            self._coefficients.append(coefficient)
        self._floors.append(low)
        self._ceilings.append(high)

    def solve(self, seconds: float = DEFAULT_SECONDS) -> Solution:
        """The minimum. Raises OutOfTime after `seconds`, and CannotRun if there is no minimum."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_matrix

        if not self._costs:
            self.variable(high=0)  # scipy refuses a program without variables
        shape = len(self._floors), len(self._costs)
        matrix = csr_matrix((self._coefficients, (self._rows, self._columns)), shape=shape)
        found = milp(
            self._costs,
            integrality=self._integral,
            bounds=Bounds(self._lows, self._highs),
            constraints=LinearConstraint(matrix, self._floors, self._ceilings),
            options={"time_limit": seconds, "mip_rel_gap": 0},
        )
        if found.status == _STOPPED:
            raise OutOfTime(f"{self.owner} found no answer within {seconds:g} s; use a shorter trace")
        if found.status != _OPTIMAL:
            raise CannotRun(f"{self.owner} has no solution on this input: {found.message}")
        return Solution(float(found.fun), found.x.tolist())
