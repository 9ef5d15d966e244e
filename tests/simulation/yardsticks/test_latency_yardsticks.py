"""Belady, the least latency and its LP bound, against brute force and libCacheSim."""

import random
from itertools import repeat

import pytest

from rulecache.errors import CannotRun
from rulecache.policies.options import PolicyOptions
from rulecache.simulation.requests import Idle, Update
from rulecache.simulation.yardsticks import YARDSTICKS
from rulecache.simulation.yardsticks.linear import has_solver
from rulecache.table.base import UNMATCHED
from tests.support import literal_delayed as literal
from tests.support.graphs import listed, skewed
from tests.support.literal_delayed import ITEMS, as_pieces, bursty

needs_solver = pytest.mark.skipif(not has_solver(), reason="the extra 'lp' is not installed")
all_three = pytest.mark.parametrize(
    "name", ["belady", "optimum-latency", pytest.param("lp-latency", marks=needs_solver)]
)


def solve(name, pieces, capacity, delay=1, graph=ITEMS):
    return YARDSTICKS[name](graph, capacity, options=PolicyOptions(delay=delay)).solve(pieces)


def latency(result):
    return result.extras["latency_bound"] if result.is_bound else result.latency


def solved_by_brute_force(count, most_delay):
    for seed in range(count):
        rng = random.Random(seed)
        capacity, delay = rng.randint(0, 3), rng.randint(1, most_delay)
        trace = bursty(rng, capacity + rng.randint(1, 2), rng.randint(0, 24))
        yield (
            as_pieces(trace),
            capacity,
            delay,
            literal.least_latency(trace, delay, literal.placeholders(capacity)),
        )


@all_three
def test_without_a_delay_each_is_the_fewest_misses(name):
    for pieces, capacity, _, least in solved_by_brute_force(60, 1):
        assert latency(solve(name, pieces, capacity)) == least


def test_optimum_is_the_least_latency_of_any_schedule_and_belady_is_not():
    beaten = 0
    for pieces, capacity, delay, least in solved_by_brute_force(250, 5):
        assert solve("optimum-latency", pieces, capacity, delay).latency == least
        belady = solve("belady", pieces, capacity, delay).latency
        assert belady >= least
        beaten += belady > least
    assert beaten


@needs_solver
def test_bound_is_never_above_the_optimum_and_is_near_it():
    bounds = optima = 0
    for pieces, capacity, delay, least in solved_by_brute_force(120, 5):
        result = solve("lp-latency", pieces, capacity, delay)
        assert result.is_bound and latency(result) <= least
        bounds, optima = bounds + latency(result), optima + least
    assert bounds > 0.95 * optima


@pytest.mark.parametrize("capacity", [1, 10, 50])
def test_belady_has_the_misses_of_libcachesim(capacity):
    """Theirs cannot bypass. One more slot, which a new item takes after each request, comes to the same."""
    libcachesim = pytest.importorskip("libcachesim", reason="it has no wheel for this Python or platform")
    trace = list(skewed(random.Random(capacity), range(1, 100), 2000))
    padded = [item for place, real in enumerate(trace) for item in (real, 1000 + place)]
    following, latest = [], {}
    for place, item in reversed(list(enumerate(padded))):
        following.append(latest.get(item, 2**62))
        latest[item] = place
    theirs = libcachesim.Belady(capacity + 1, hashpower=10)
    misses = sum(
        not theirs.get(libcachesim.Request(obj_id=item, obj_size=1, next_access_vtime=then))
        for item, then in zip(padded, reversed(following))
    )
    assert solve("belady", [trace], capacity).misses == misses - len(trace)


@all_three
def test_idle_steps_updates_unmatched_packets_and_wide_entry_numbers(name):
    wide = 2**130
    pieces = [[wide, UNMATCHED, wide], Update(5), Idle(10**12), [wide, UNMATCHED]]
    result = solve(name, pieces, 1, delay=3)
    assert (latency(result), result.requests, result.policy) == (3 + 3 + 1 + 0 + 3, 5, name)


@all_three
def test_dependencies_and_endless_traces_are_refused(name, monkeypatch):
    with pytest.raises(CannotRun, match="do not depend on one another"):
        solve(name, [[0]], 2, graph=listed({0: [], 1: [0]}).graph)
    monkeypatch.setattr(YARDSTICKS["belady"], "most_requests", 50_000)
    with pytest.raises(CannotRun, match=f"{name} takes at most [0-9,]+ requests"):
        solve(name, repeat([1] * 1000), 2)


def test_optimum_refuses_too_many_states_and_names_the_bound():
    with pytest.raises(CannotRun, match="lp-latency"):
        solve("optimum-latency", [list(range(100)) * 3], 30, delay=3)
