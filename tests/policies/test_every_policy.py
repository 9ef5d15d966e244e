"""What `Policy` promises, for every registered policy."""

import random
from itertools import product

import pytest

from rulecache.errors import CannotRun, InputError
from rulecache.policies import POLICIES, find_policy
from rulecache.table.covers import covered
from tests.support.graphs import DAGS, FORESTS, listed, random_dag, skewed

EVERY = [find_policy(name) for name in POLICIES]
GENERAL = [cls for cls in EVERY if not cls.needs_independence]
SPECIAL = [cls for cls in EVERY if cls.needs_independence]


def independent(rng, size):
    return listed({entry: [] for entry in rng.sample(range(10 * size), size)})


def replay(policy, requests):
    for entry in requests:
        (policy.hit if entry in policy.cached else policy.miss)(entry)
        policy.now += 1
        if policy.now % 25 == 0:
            policy.polled()
    return policy.changed


def history(cls, seed):
    rng = random.Random(0)
    case = (independent if cls.needs_independence else random_dag)(rng, 20)
    return replay(cls(case.graph, 8, 2, seed), skewed(rng, case.closures, 600))


@pytest.mark.parametrize(
    ("cls", "make"),
    [*product(GENERAL, FORESTS + DAGS), *product(EVERY, [independent])],
)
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
            if rng.random() < 0.05:
                policy.update(entry)
            for changed in replay(policy, [entry]):
                mirror ^= {changed}
            policy.changed.clear()
            assert mirror == policy.cached, seed
            assert len(mirror) <= capacity, seed
            if getattr(cls, "uses_covers", False):
                present = set(map(covered, mirror))
                assert len(present) == len(mirror), seed
                assert all(present.issuperset(case.graph.dependencies(e)) for e in mirror & present), seed
            else:
                assert case.is_closed(mirror), seed


@pytest.mark.parametrize("cls", GENERAL)
def test_entry_that_cannot_fit_is_bypassed_and_disturbs_nothing(cls):
    policy = cls(listed({0: [], 1: [], 2: [0, 1], 3: []}).graph, 2, 1, 0)
    replay(policy, [3] * 25)
    assert replay(policy, [2] * 50) == [3]


@pytest.mark.parametrize("cls", SPECIAL)
def test_policy_for_independent_entries_refuses_others(cls):
    with pytest.raises(CannotRun, match=cls.name):
        cls(listed({0: [], 1: [0]}).graph, 2)


@pytest.mark.parametrize("name", POLICIES)
def test_policy_goes_by_the_name_it_is_registered_under(name):
    assert find_policy(name).name == name


@pytest.mark.parametrize("cls", EVERY)
def test_same_seed_gives_the_same_decisions_and_leaves_the_global_generator_alone(cls):
    state = random.getstate()
    assert history(cls, 7) == history(cls, 7) != []
    assert random.getstate() == state


@pytest.mark.parametrize("name", ["bucketing", "bucketing-bypass"])
def test_seeds_give_a_randomised_policy_different_decisions(name):
    assert len({tuple(history(find_policy(name), seed)) for seed in range(5)}) == 5


def test_misspelt_policy_gets_a_hint():
    with pytest.raises(InputError, match="did you mean 'bucketing-bypass'"):
        find_policy("bucketing_bypass")
