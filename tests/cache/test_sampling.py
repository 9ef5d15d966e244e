"""A policy that hears of few of the misses must still find the busiest entries."""

from random import Random

import pytest

from rulecache.cache.sampling import Sampling
from rulecache.policies import find_policy
from rulecache.table.actions import Outcome
from rulecache.table.prefix import pack
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes

ROUTES = [pack(0xC6120000 + n, 32, False) for n in range(40)]
SAMPLES = 100  # a second


def cached_after_a_shift(seed, thin):
    """Ten entries have 1,000 packets a second each, and twenty have 100. Then ten others get 5,000."""
    rng, sampling = Random(seed), Sampling(seed)
    policy = find_policy("adaptive")(RouteTable(Routes(dict.fromkeys(ROUTES, Outcome(())))), 10, seed=seed)
    policy.restart(ROUTES[:10], 10)
    for second in range(70):
        rates = dict(zip(ROUTES, [1000] * 10 + [5000 * (second >= 10)] * 10 + [100] * 20))
        missing = {route: rate for route, rate in rates.items() if route not in policy.cached}
        sampling.decay(second)
        sampling.misses += sum(missing.values())
        sampling.told += SAMPLES
        for route in sorted(policy.cached):
            policy.hit(route, sampling.thin(rates[route]) if thin else rates[route])
        for route in rng.choices(list(missing), list(missing.values()), k=SAMPLES):
            policy.hit(route) if route in policy.cached else policy.miss(route)
        policy.polled()
    return policy.cached


@pytest.mark.parametrize("seed", range(5))
def test_hits_are_thinned_so_that_busier_entries_get_in(seed):
    assert cached_after_a_shift(seed, thin=True) == set(ROUTES[10:20])
    assert cached_after_a_shift(seed, thin=False) != set(ROUTES[10:20])


def test_thinning_is_right_on_average_and_leaves_hits_alone_without_spilling():
    sampling = Sampling(0)
    assert sampling.thin(7) == 7
    sampling.misses, sampling.told = 100_000, 1000
    assert sum(sampling.thin(3) for _ in range(100_000)) == pytest.approx(3000, rel=0.1)
    sampling.decay(0)
    assert sampling.thin(7) == 7
