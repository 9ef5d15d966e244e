"""CacheFlow against a slow, literal rendering of its greedy."""

import random
from fractions import Fraction

import pytest

from rulecache.policies import find_policy
from rulecache.policies.options import PolicyOptions
from tests.support.graphs import listed, random_dag

NAMES = ["dependent-set", "cover-set", "mixed-set"]


def literal(name, case, counts, capacity):
    real, present = set(), set()
    while True:
        ways = []
        for entry in sorted(set(counts) - real, key=case.graph.rank):
            if name != "cover-set":
                ways.append((set(case.closures[entry]), set(case.closures[entry])))
            if name != "dependent-set":
                ways.append(({entry}, {entry, *case.graph.dependencies(entry)}))
        ways = [way for way in ways if len(present | way[1]) <= capacity]
        if not ways:
            return real | {-2 - entry for entry in present - real}

        def worth(way):
            cost = len(way[1] - present)
            return Fraction(sum(counts.get(e, 0) for e in way[0] - real), cost) if cost else float("inf")

        best = max(ways, key=worth)
        real.update(best[0])
        present.update(best[1])


@pytest.mark.parametrize("name", NAMES)
def test_choice_is_the_literal_greedys(name):
    for seed in range(200):
        rng = random.Random(seed)
        case, capacity = random_dag(rng, rng.randint(1, 14)), rng.randint(0, 9)
        counts = {entry: rng.randint(1, 30) for entry in case.closures if rng.random() < 0.7}
        policy = find_policy(name)(case.graph, capacity)
        for entry, count in counts.items():
            policy.misses([entry] * count)
        policy.polled()
        assert policy.cached == literal(name, case, counts, capacity), seed


@pytest.mark.parametrize("name", NAMES)
def test_period_is_awaited_and_a_scarce_allowance_goes_to_the_busiest(name):
    policy = find_policy(name)(listed({0: [], 1: [], 2: []}).graph, 3, options=PolicyOptions(period=6))
    policy.allowance = 2
    policy.misses([0, 1, 1, 2, 2])
    policy.polled()
    assert not policy.cached
    policy.miss(2)
    policy.polled()
    assert policy.cached == {1, 2}
