"""What a policy knew of an entry goes when the entry is lost: its number may come back as another rule."""

import pytest

from rulecache.policies import POLICIES, find_policy
from rulecache.policies.options import PolicyOptions
from tests.support.graphs import ListedForest

LOST = 0


def request(policy, entry, times=1):
    for _ in range(times):
        policy.now += 1
        policy.hit(entry) if entry in policy.cached else policy.miss(entry)


def make(name, capacity, alpha):
    graph = ListedForest({entry: [] for entry in range(8)})
    return find_policy(name)(graph, capacity, alpha, 0, PolicyOptions(delay=50))


@pytest.mark.parametrize("name", POLICIES)
def test_a_lost_entry_does_not_return_without_a_request(name):
    policy = make(name, 3, 2)
    request(policy, LOST, 200)
    policy.polled()
    assert LOST in policy.cached
    request(policy, LOST, 200)
    policy.graph_changed({LOST}, ())
    for entry in (1, 2, 3, 4) * 10:
        request(policy, entry, 5)
        policy.polled()
        assert LOST not in policy.cached


@pytest.mark.parametrize("name", ["adaptive", "bucketing-bypass", "tc"])
def test_misses_before_the_loss_do_not_count_towards_an_install(name):
    fresh, needed = make(name, 3, 4), 0
    while LOST not in fresh.cached:
        request(fresh, LOST)
        needed += 1
    policy = make(name, 3, 4)
    request(policy, LOST, needed - 1)
    policy.graph_changed({LOST}, ())
    request(policy, LOST, needed - 1)
    assert needed > 1 and LOST not in policy.cached


def test_lru_mad_does_not_rank_an_entry_by_its_bursts_before_the_loss():
    policy = make("lru-mad", 1, 1)
    request(policy, LOST, 50)
    policy.graph_changed({LOST}, ())
    request(policy, 1, 10)
    request(policy, LOST)
    assert policy.cached == {1}
