"""The constant-factor approximation of "Elastic Caching", section 5.

The LP over sizes at which the rent doubles is solved with cutting planes, each step gets its median size
(Lemma 5.3), and evictions are chosen to fit those sizes. For that last part the paper calls the online
rounding. Here it is the local ratio algorithm of Bar-Noy et al., which is deterministic and within 4 of
any fractional solution. With 2 each for the tiers, the cuts and the median, that is 32 times the optimum.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator

import numpy as np

from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.elastic.exact import ElasticYardstick, Instance
from rulecache.simulation.yardsticks.elastic.lp import Choice, CoverProgram, Tier, largest_cache, last_size
from rulecache.simulation.yardsticks.linear import DEFAULT_SECONDS

_NOISE = 1e-6
_ROUNDING_LOSS = 16


class ElasticOffline(ElasticYardstick):
    name = "elastic-offline"
    most_steps = 5_000
    most_entries = 200

    def solve(self, pieces: Iterable[Piece]) -> Result:
        instance = self.read(pieces)
        cover = CoverProgram(self.name, instance, self.capacity, list(self._tiers(instance)))
        deadline = time.monotonic() + DEFAULT_SECONDS
        ends = _phase_ends(instance.steps)
        while True:
            value, values = cover.program.solve(max(0.01, deadline - time.monotonic()))
            evicted = _local_ratio(instance, ends, [_median(choices, values) for choices in cover.choices])
            # Round or cut: cuts take a new solution, and are needed only where the rounding went badly.
            cost = self.bill(instance, _caches(instance.steps, evicted)).extras["elastic_cost"]
            cuts = [_cut(choice, instance.sizes, values) for choices in cover.choices for choice in choices]
            if cost <= _ROUNDING_LOSS * value or not any(cuts):
                break
            for terms in filter(None, cuts):
                cover.program.constrain(terms, low=0)
        forced = self._fit_capacity(instance, ends, evicted)
        result = self.bill(instance, _caches(instance.steps, evicted))
        result.extras["forced"] = forced
        return result

    def _tiers(self, instance: Instance) -> Iterator[Tier]:
        rent, largest = instance.model.rent.of, largest_cache(instance, self.capacity)
        low = min(instance.sizes, default=largest + 1)
        while low <= largest:
            high = last_size(rent, low, largest, 2 * rent(low))
            yield Tier(low, high, rent(high))
            low = high + 1

    def _fit_capacity(self, instance: Instance, ends: list[int], evicted: set[int]) -> int:
        """Small entries may fit the size and still be too many. Returns how many more had to go."""
        before = len(evicted)
        kept: set[int] = set()
        for step in range(len(ends)):
            kept = {phase for phase in kept if ends[phase] > step}
            if len(kept) >= self.capacity:
                phase = min(
                    kept, key=lambda phase: instance.weights[instance.steps[phase]] / (ends[phase] - step)
                )
                kept.remove(phase)
                evicted.add(phase)
            if step not in evicted:
                kept.add(step)
        return len(evicted) - before


def _cut(choice: Choice, sizes: list[int], values: list[float]) -> list[tuple[int, float]]:
    """Inequality 5.18 for the entries that are more than half held, if it is violated (Carr et al.)."""
    held = {
        part: sizes[entry] for entry, part in choice.held.items() if 2 * values[part] > values[choice.share]
    }
    excess = sum(held.values()) - choice.size
    if excess <= 0:
        return []
    terms = [(part, -min(size / excess, 1.0)) for part, size in held.items()]
    terms.append((choice.share, -sum(factor for _, factor in terms) - 1))
    return terms if sum(values[variable] * factor for variable, factor in terms) < -_NOISE else []


def _median(choices: list[Choice], values: list[float]) -> int:
    shares = np.cumsum([values[choice.share] for choice in choices])
    return choices[int(np.searchsorted(shares, 0.5 - _NOISE))].size


def _phase_ends(steps: list[int]) -> list[int]:
    """A phase is known by its first step. It ends at the entry's next request, or with the trace."""
    upcoming: dict[int, int] = {}
    ends = [0] * len(steps)
    for step in reversed(range(len(steps))):
        ends[step] = upcoming.get(steps[step], len(steps))
        upcoming[steps[step]] = step
    return ends


def _local_ratio(instance: Instance, ends: list[int], rooms: list[int]) -> set[int]:
    """The phases to evict, so that at each step those kept fit its room."""
    sizes = np.array([instance.sizes[entry] for entry in instance.steps])
    left = np.array([instance.weights[entry] for entry in instance.steps])
    until = np.array(ends)
    excess = -np.array(rooms)
    for phase, end in enumerate(ends):
        excess[phase + 1 : end] += sizes[phase]
    taken = []
    while excess.max(initial=0) > 0:
        worst = int(excess.argmax())
        crossing = np.flatnonzero(until[:worst] > worst)
        rates = np.minimum(sizes[crossing], excess[worst])
        waits = left[crossing] / rates
        left[crossing] -= waits.min() * rates
        phase = int(crossing[waits.argmin()])
        taken.append(phase)
        until[phase] = 0
        excess[phase + 1 : ends[phase]] -= sizes[phase]
    evicted = set()
    for phase in reversed(taken):
        span = excess[phase + 1 : ends[phase]]
        if span.max() + sizes[phase] > 0:
            evicted.add(phase)
        else:
            span += sizes[phase]
    return evicted


def _caches(steps: list[int], evicted: set[int]) -> Iterator[set[int]]:
    cache: set[int] = set()
    for step, entry in enumerate(steps):
        cache.add(entry)
        yield cache
        if step in evicted:
            cache.remove(entry)
