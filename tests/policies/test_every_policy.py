"""What `Policy` promises, for every registered policy."""

import random

import pytest

from rulecache.errors import InputError
from rulecache.policies import find_policy
from rulecache.policies.bucketing_bypass import BucketingBypass
from tests.support.graphs import DAGS, FORESTS, listed, random_dag, skewed

every_policy = pytest.mark.parametrize("cls", [find_policy("bucketing-bypass"), find_policy("tc")])


def replay(policy, requests):
    for entry in requests:
        (policy.hit if entry in policy.cached else policy.miss)(entry)
    return policy.changed


def history(cls, seed):
    rng = random.Random(0)
    case = random_dag(rng, 20)
    return replay(cls(case.graph, 8, 2, seed), skewed(rng, case.closures, 600))


@every_policy
@pytest.mark.parametrize("make", FORESTS + DAGS)
def test_cache_is_closed_fits_and_follows_from_the_changes_across_restarts(cls, make):
    for seed in range(15):
        rng = random.Random(seed)
        case = make(rng, rng.randint(1, 25))
        capacity = rng.randint(0, 12)
        policy = cls(case.graph, capacity, rng.randint(1, 3), seed)
        mirror = set()
        for entry in skewed(rng, case.closures, 200):
            if rng.random() < 0.02:
                capacity = rng.randint(0, 12)
                policy.restart(
                    case.closures[entry] if len(case.closures[entry]) <= capacity else (), capacity
                )
            for changed in replay(policy, [entry]):
                mirror ^= {changed}
            policy.changed.clear()
            assert mirror == policy.cached, seed
            assert len(mirror) <= capacity and case.is_closed(mirror), seed


@every_policy
def test_entry_that_cannot_fit_is_bypassed_and_disturbs_nothing(cls):
    policy = cls(listed({0: [], 1: [], 2: [0, 1], 3: []}).graph, 2, 1, 0)
    replay(policy, [3] * 5)
    assert replay(policy, [2] * 50) == [3]


@every_policy
def test_same_seed_gives_the_same_decisions_and_leaves_the_global_generator_alone(cls):
    state = random.getstate()
    assert history(cls, 7) == history(cls, 7) != []
    assert random.getstate() == state


def test_seeds_give_bucketing_bypass_different_decisions():
    assert len({tuple(history(BucketingBypass, seed)) for seed in range(5)}) == 5


def test_misspelt_policy_gets_a_hint():
    with pytest.raises(InputError, match="did you mean 'bucketing-bypass'"):
        find_policy("bucketing_bypass")
