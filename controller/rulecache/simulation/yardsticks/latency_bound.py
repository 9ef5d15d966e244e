"""A lower bound on the latency of the delayed-hits machine, from a linear program.

Each item sends one unit of flow through its requests, and reaches each either cached or absent. A cached
item goes on to its next request. An absent one misses, pays for the miss and the delayed hits behind it,
and goes on to its first request after the arrival. Either way it is kept until then, which takes room,
or dropped. Every schedule is such a flow in whole numbers. The program also allows fractions, and
evictions when nothing arrives, so its minimum is no greater. Without a delay it is Belady's miss count.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate

from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.latency_trace import ItemYardstick
from rulecache.simulation.yardsticks.linear import LinearProgram

_TOLERANCE = 1e-6  # relative; what the solver's minimum may be too high by

_Terms = list[tuple[int, float]]


class LatencyBound(ItemYardstick):
    name = "lp-latency"
    most_requests = 20_000

    def solve(self, pieces: Iterable[Piece]) -> Result:
        program = LinearProgram(self.name)
        trace = self.hold(pieces)
        steps: list[int] = []
        by_item: defaultdict[int, list[int]] = defaultdict(list)
        for step, item in trace.matched():
            steps.append(step)
            by_item[item].append(step)

        changes: list[_Terms] = [[] for _ in range(len(steps) + 1)]  # to the room in use, at each request
        for own in by_item.values():
            for kept, first, last in self._add_flow(program, own):
                changes[bisect_left(steps, first)].append((kept, 1))
                changes[bisect_left(steps, last) + 1].append((kept, -1))
        before: _Terms = []
        for change in filter(None, changes):
            used = program.variable(high=min(self.capacity, len(by_item)))
            program.constrain([*before, *change, (used, -1)], 0, 0)
            before = [(used, 1)]

        least = program.solve().value
        unmatched = (trace.requests - len(steps)) * self.options.delay
        bound = math.ceil(least * (1 - _TOLERANCE) - _TOLERANCE) + unmatched
        return self.new_bound(trace.requests, "latency_bound", bound)

    def _add_flow(self, program: LinearProgram, steps: Sequence[int]) -> list[tuple[int, int, int]]:
        """One item's flow. Returns each variable that takes room, with its first and last step."""
        delay = self.options.delay
        sums = [0, *accumulate(steps)]
        # The flow that reaches each request, by the state in which it does.
        inflow: defaultdict[tuple[int, bool], _Terms] = defaultdict(list)
        stays = []
        for place, step in enumerate(steps):
            after = bisect_left(steps, step + delay)
            waiting = (after - place) * (step + delay) - (sums[after] - sums[place])
            for cached, cost, onward, since in (
                (True, 0, place + 1, step + 1),
                (False, waiting, after, step + delay),
            ):
                dropped = program.variable(cost)
                inflow[onward, False].append((dropped, -1))
                outflow: _Terms = [(dropped, 1)]
                if onward < len(steps):
                    kept = program.variable(cost)
                    inflow[onward, True].append((kept, -1))
                    outflow.append((kept, 1))
                    stays.append((kept, since, steps[onward]))
                source = int(place == 0 and not cached)
                program.constrain(outflow + inflow.pop((place, cached), []), source, source)
        return stays
