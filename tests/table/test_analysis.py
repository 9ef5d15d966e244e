import math
import random

import networkx
import pytest

from rulecache.table.graph import Forest, analysis
from rulecache.table.graph.listed import CycleError, graph_of
from tests.support.graphs import DAGS, FORESTS


def figures(closures, width):
    order = networkx.DiGraph((entry, other) for entry, below in closures.items() for other in below - {entry})
    sizes = sorted(map(len, closures.values()))
    spread = [sizes[math.ceil(len(sizes) * percent / 100) - 1] for percent in (50, 90, 100)]
    return [networkx.dag_longest_path_length(order) + 1, width, *spread]


def random_edges(rng, size):
    names = rng.sample(range(1000), size)
    return {name: rng.sample(names[:at], min(at, rng.randrange(4))) for at, name in enumerate(names)}


def closures_of(edges):
    graph = networkx.DiGraph(edges)
    return {entry: networkx.descendants(graph, entry) | {entry} for entry in graph}


def width_by_networkx(closures):
    pairs = networkx.Graph((entry, ~other) for entry, below in closures.items() for other in below - {entry})
    matching = networkx.bipartite.hopcroft_karp_matching(pairs, [node for node in pairs if node >= 0])
    return len(closures) - len(matching) // 2


@pytest.mark.parametrize("make", FORESTS + DAGS)
def test_small_shapes_agree_with_brute_force(make):
    for seed in range(25):
        case = make(random.Random(seed), 1 + seed % 12)
        expected = figures(case.closures, case.width())
        assert list(analysis.shape_of(case.graph)) == [(value, "exact") for value in expected]


def test_larger_shapes_agree_with_networkx():
    for seed in range(20):
        edges = random_edges(random.Random(seed), 150)
        closures = closures_of(edges)
        shape = analysis.shape_of(graph_of(edges))
        assert [figure.value for figure in shape] == figures(closures, width_by_networkx(closures))


@pytest.mark.parametrize("limits", [{"EXACT_WORK": 50}, {"EXACT_ENTRIES": 20, "LEVELLED_ENTRIES": 20}])
def test_past_the_limits_bounds_are_labelled_and_hold(monkeypatch, limits):
    for name, value in limits.items():
        monkeypatch.setattr(analysis, name, value)
    for seed in range(10):
        edges = random_edges(random.Random(seed), 100)
        closures = closures_of(edges)
        shape = analysis.shape_of(graph_of(edges))
        assert (shape.largest_antichain.accuracy, shape.closure_median.accuracy) == (
            "lower bound",
            "estimate",
        )
        for (value, accuracy), truth in zip(shape, figures(closures, width_by_networkx(closures))):
            assert 0 < value <= truth if accuracy == "lower bound" else value == truth


def test_a_listed_graph_has_the_closures_that_networkx_finds():
    for seed in range(20):
        edges = random_edges(random.Random(seed), 30)
        graph = graph_of(edges)
        for entry, below in closures_of(edges).items():
            assert list(graph.closure(entry, len(below))) == sorted(below, key=graph.rank)
            assert graph.closure(entry, len(below))[-1] == entry
            assert not graph.closure(entry, len(below) - 1)


def test_a_long_chain_is_a_forest():
    graph = graph_of({entry: [entry + 1] for entry in range(9_999)})
    assert isinstance(graph, Forest)
    assert [figure.value for figure in analysis.shape_of(graph)] == [10_000, 1, 5_000, 9_000, 10_000]
    assert not isinstance(graph_of({0: [2], 1: [2]}), Forest)


def test_a_cycle_is_named_without_what_leads_to_it():
    with pytest.raises(CycleError) as caught:
        graph_of({0: [1], 1: [4, 2], 2: [3], 3: [1]})
    assert caught.value.cycle == [1, 2, 3]
