"""The state machine of "Latency Guarantees for Caching with Delayed Hits", section 2.1, with no cleverness.

A trace is a list with one item a step, or None for a step without a request. Steps count from 1.
"""

from fractions import Fraction
from functools import cache

from rulecache.policies import find_policy
from rulecache.policies.options import PolicyOptions
from rulecache.simulation.requests import Idle
from tests.support.graphs import ListedGraph

ITEMS = ListedGraph({})  # no entry has a dependency


def new_policy(name, capacity, delay=1, seed=0):
    return find_policy(name)(ITEMS, capacity, 1, seed, PolicyOptions(delay=delay))


def as_pieces(trace):
    return [Idle(1) if item is None else [item] for item in trace]


def bursty(rng, items, length):
    trace = []
    while len(trace) < length:
        trace += [rng.choice([None, *range(items)])] * rng.choice((1, 1, 1, 2, 4))
    return trace[:length]


def placeholders(capacity):
    """The machine's cache is always full, so an empty one holds pages that nobody asks for."""
    return frozenset(range(-capacity, 0))


def _cost(trace, delay, t, held, missed):
    """ΔL of step t, and whether it is a miss."""
    item = trace[t - 1]
    if item is None or item in held:
        return 0, False
    for i in range(1, delay):
        if t - i in missed and trace[t - i - 1] == item:
            return delay - i, False
    return delay, True


def latencies(trace, delay, held, choose):
    """ΔL of each step. `choose(t, candidates)` is the eviction e_t."""
    missed, costs = set(), []
    for t in range(1, len(trace) + 1):
        if t - delay in missed:
            candidates = held | {trace[t - delay - 1]}
            held = candidates - {choose(t, candidates)}
        cost, is_miss = _cost(trace, delay, t, held, missed)
        costs.append(cost)
        if is_miss:
            missed.add(t)
    return costs


def least_latency(trace, delay, start):
    """Over every eviction schedule."""

    @cache
    def rest(t, held, missed):
        if t > len(trace):
            return 0
        choices = [held]
        if t - delay in missed:
            candidates = held | {trace[t - delay - 1]}
            choices = [candidates - {victim} for victim in candidates]
        totals = []
        for choice in choices:
            cost, is_miss = _cost(trace, delay, t, choice, missed)
            totals.append(cost + rest(t + 1, choice, (missed | {t} if is_miss else missed) - {t - delay}))
        return min(totals)

    return rest(1, frozenset(start), frozenset())


def _steps_of(item, trace, t):
    return [step for step in range(1, t) if trace[step - 1] == item]


def lru_choice(trace, delay):
    return lambda t, candidates: min(candidates, key=lambda item: max(_steps_of(item, trace, t), default=0))


def mad_choice(trace, delay):
    def rank(item, t):
        windows, total, began, step = 0, 0, None, 0
        for step in _steps_of(item, trace, t):
            if began is None or step - began >= delay:
                windows, total, began = windows + 1, total + delay, step
            else:
                total += delay - (step - began)
        return Fraction(total, windows or 1) / (t - step + 1), step

    return lambda t, candidates: min(candidates, key=lambda item: rank(item, t))
