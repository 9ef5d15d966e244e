"""The yardsticks against brute force, against one another and against the policies."""

import math
import random
from collections import Counter
from itertools import count

import pytest

from rulecache.errors import CannotRun
from rulecache.policies import find_policy
from rulecache.policies.options import PolicyOptions
from rulecache.simulation.replay import replay
from rulecache.simulation.requests import Idle, Update
from rulecache.simulation.yardsticks import YARDSTICKS, linear, static_dag
from rulecache.table.base import UNMATCHED
from tests.support.graphs import DAGS, FORESTS, listed, random_forest, skewed, subsets, two_layers

every_graph = pytest.mark.parametrize("make", FORESTS + DAGS)
OPTIMA = ("optimum", "optimum-fetch", "optimum-bypass")
BOUNDS = ("lp", "lp-fetch", "lp-bypass")


def solve(name, graph, capacity, pieces, alpha=2, **options):
    return YARDSTICKS[name](graph, capacity, alpha, 0, PolicyOptions(**options)).solve(iter(pieces))


def independent(size):
    return listed({entry: [] for entry in range(size)}).graph


def instances(make, number, size, length, updates):
    """A case, a capacity, alpha and pieces, with repeats, unmatched packets and idle time."""
    for rng in map(random.Random, range(number)):
        case = make(rng, rng.randint(size // 2, size))
        pieces = [[UNMATCHED], Idle(3)]
        for entry in skewed(rng, case.closures, length):
            times = rng.choice((1, 1, 2, 5))
            pieces += [Update(entry)] * min(times, 2) if rng.random() < updates else [[entry] * times]
        yield case, rng.randint(0, size * 2 // 3), rng.randint(1, 3), pieces


def events(pieces):
    for piece in pieces:
        if not isinstance(piece, Idle):
            yield from piece if isinstance(piece, list) else [piece]


def caches(case, capacity):
    return [cache for cache in subsets(case.closures) if len(cache) <= capacity and case.is_closed(cache)]


def price(event, cache, alpha):
    return alpha * (event.entry in cache) if isinstance(event, Update) else event not in cache


def brute_force(case, capacity, pieces, move, serve):
    """Tries every cache after every cache, at every event."""
    allowed = caches(case, capacity)
    costs = {frozenset(): 0}
    for event in events(pieces):
        costs = {
            cache: serve(event, cache) + min(cost + move(before, cache) for before, cost in costs.items())
            for cache in allowed
        }
    return min(costs.values())


def fetches(before, after):
    return len(after - before)


def test_never_misses_everything_and_pays_for_no_update():
    result = solve("never", independent(2), 5, [[0, 0, UNMATCHED], Update(0), Idle(2), [1]])
    assert (result.policy, result.requests, result.bypasses, result.cost) == ("never", 4, 4, 4)


def best_static_cost(case, capacity, alpha, pieces):
    counts = Counter(events(pieces))
    return min(
        alpha * len(cache) + sum(times * price(event, cache, alpha) for event, times in counts.items())
        for cache in caches(case, capacity)
    )


@every_graph
def test_static_is_the_cheapest_fixed_cache(make):
    for case, capacity, alpha, pieces in instances(make, 40, 10, 60, updates=0.05):
        result = solve("static", case.graph, capacity, pieces, alpha)
        assert result.cost == best_static_cost(case, capacity, alpha, pieces)
        assert result.extras["exact"] and not result.evictions
        trace = list(events(pieces))
        assert (result.misses, result.installs) in {
            (
                sum(event not in cache for event in trace if not isinstance(event, Update)),
                len(cache) + sum(event.entry in cache for event in trace if isinstance(event, Update)),
            )
            for cache in caches(case, capacity)
        }


def test_the_tree_knapsack_and_the_integer_program_agree_on_larger_trees():
    for case, capacity, alpha, pieces in instances(random_forest, 15, 80, 600, updates=0.02):
        as_graph = listed(case.graph.edges).graph
        costs = {
            solve("static", graph, capacity // 2, pieces, alpha).cost for graph in (case.graph, as_graph)
        }
        assert len(costs) == 1


@pytest.mark.parametrize("obstacle", ["size", "time", "no solver"])
def test_static_says_when_it_was_greedy(monkeypatch, obstacle):
    def too_slow(*_):
        raise linear.OutOfTime("")

    if obstacle == "size":
        monkeypatch.setattr(static_dag, "MOST_CONSTRAINTS", 0)
    elif obstacle == "time":
        monkeypatch.setattr(linear.LinearProgram, "solve", too_slow)
    else:
        monkeypatch.setattr(static_dag, "has_solver", lambda: False)
    saved = could_save = 0
    for case, capacity, alpha, pieces in instances(lambda rng, _: two_layers(rng, 10), 10, 12, 80, 0.03):
        result = solve("static", case.graph, capacity, pieces, alpha)
        best = best_static_cost(case, capacity, alpha, pieces)
        assert result.cost == best or (result.cost > best and not result.extras["exact"])
        if not result.extras["exact"]:
            saved += result.requests - result.cost
            could_save += result.requests - best
    assert saved > 0.9 * could_save > 0


@every_graph
def test_optimum_is_the_cheapest_schedule(make):
    for case, capacity, alpha, pieces in instances(make, 20, 6, 20, updates=0.2):
        expected = brute_force(
            case,
            capacity,
            pieces,
            lambda before, after, alpha=alpha: alpha * len(before ^ after),
            lambda event, cache, alpha=alpha: price(event, cache, alpha),
        )
        assert solve("optimum", case.graph, capacity, pieces, alpha).cost == expected


@every_graph
def test_the_dependency_papers_optima_are_the_cheapest_schedules(make):
    for case, capacity, _, pieces in instances(make, 15, 6, 20, updates=0):
        fitting = {entry for entry, closure in case.closures.items() if len(closure) <= capacity}

        def must_fetch(entry, cache, fitting=fitting):
            return math.inf if entry in fitting - cache else 0

        fetch = solve("optimum-fetch", case.graph, capacity, pieces)
        assert fetch.installs == brute_force(case, capacity, pieces, fetches, must_fetch)
        assert fetch.bypasses == sum(entry not in fitting for entry in events(pieces))
        bypass = solve("optimum-bypass", case.graph, capacity, pieces)
        expected = brute_force(case, capacity, pieces, fetches, lambda entry, cache: entry not in cache)
        assert bypass.installs + bypass.bypasses == expected
        for result in (fetch, bypass):
            assert 0 <= result.installs - result.evictions <= capacity
            assert bool(result.installs) <= result.misses - result.bypasses <= result.installs


def test_optimum_fetch_has_the_nine_faults_of_the_textbook_reference_string():
    requests = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1]
    result = solve("optimum-fetch", independent(8), 3, [requests])
    assert (result.misses, result.installs, result.evictions, result.bypasses) == (9, 9, 6, 0)
    assert solve("lp-fetch", independent(8), 3, [requests]).extras == {"installs_bound": 9}


def policy_results(graph, capacity, alpha, pieces):
    names = ("bucketing", "recursive-lru", "bucketing-bypass", "tc")
    return [replay(find_policy(name)(graph, capacity, alpha), pieces) for name in names]


@every_graph
@pytest.mark.parametrize(
    ("bound", "figure", "updates", "rivals"),
    [
        ("lp", lambda result: result.cost, 0.1, 6),
        ("lp-fetch", lambda result: result.installs, 0, 2),
        ("lp-bypass", lambda result: result.installs + result.bypasses, 0, 6),
    ],
    ids=BOUNDS,
)
def test_bound_is_close_under_the_optimum_which_is_under_every_rival(make, bound, figure, updates, rivals):
    lows = optima = 0
    for case, capacity, alpha, pieces in instances(make, 6, 10, 50, updates):
        given = case.graph, capacity, pieces, alpha
        relaxed = solve(bound, *given)
        (low,) = relaxed.extras.values()
        optimum = solve(bound.replace("lp", "optimum"), *given)
        others = policy_results(case.graph, capacity, alpha, pieces)
        others += [solve("static", *given), solve("never", *given)]
        assert low <= figure(optimum) <= min(map(figure, others[:rivals]))
        assert {result.requests for result in others} == {relaxed.requests, optimum.requests}
        assert relaxed.row()["cost"] is None
        lows, optima = lows + low, optima + figure(optimum)
    assert lows > 0.9 * optima


@pytest.mark.parametrize("name", ["never", "static", *OPTIMA, *BOUNDS])
def test_empty_trace_costs_nothing(name):
    result = solve(name, independent(3), 2, [])
    assert result.requests == result.cost == 0


@pytest.mark.parametrize("name", OPTIMA + BOUNDS)
@pytest.mark.parametrize("entries", [3, 1000])
def test_endless_trace_is_refused(name, entries):
    with pytest.raises(CannotRun, match=f"{name} is for .* instances, and .* more than"):
        solve(name, independent(entries), 2, ([step % entries] for step in count()))


def test_too_many_possible_caches_are_refused():
    with pytest.raises(CannotRun, match=r"caches are possible.*lp gives a lower bound"):
        solve("optimum", independent(60), 30, [list(range(60))])


@pytest.mark.parametrize("name", ["static", *OPTIMA, "lp-fetch", "lp-bypass"])
def test_delay_is_refused_where_it_would_be_ignored(name):
    with pytest.raises(CannotRun, match="--delay"):
        solve(name, independent(2), 1, [[0]], delay=3)


@pytest.mark.parametrize("name", OPTIMA[1:] + BOUNDS[1:])
def test_updates_are_refused_by_models_without_them(name):
    with pytest.raises(CannotRun, match="without rule updates"):
        solve(name, independent(2), 1, [[0], Update(1)])


def test_missing_solver_names_the_extra(monkeypatch):
    monkeypatch.setattr(linear, "has_solver", lambda: False)
    with pytest.raises(CannotRun, match="run setup lp"):
        solve("lp", independent(2), 1, [[0]])


def test_program_that_runs_out_of_time_or_has_no_solution_gives_no_figure():
    rng, program = random.Random(0), linear.LinearProgram("probe")
    variables = [program.variable(-rng.random(), integral=True) for _ in range(200)]
    for _ in range(30):
        program.constrain([(variable, rng.random()) for variable in variables], high=20)
    with pytest.raises(linear.OutOfTime, match="probe found no answer"):
        program.solve(seconds=0)
    program.constrain([(variables[0], 1)], low=2)
    with pytest.raises(CannotRun, match="no solution"):
        program.solve()
