"""The generated flows have the locality of real traces."""

import random
from itertools import chain, groupby

import pytest

from benchmarks import locality
from rulecache.simulation.flows import flows


def places(*args, **shape):
    return list(chain.from_iterable(flows(*args, **shape)))


def test_reuse_distances_are_those_of_the_definition():
    sample = random.Random(1).choices(range(400), k=1500)
    last, distances = {}, []
    for at, destination in enumerate(sample):
        if destination in last:
            distances.append(len(set(sample[last[destination] + 1 : at])))
        last[destination] = at
    expected = [sum(each < limit for each in distances) / 1500 for limit in locality.DISTANCES]
    assert locality.reuse_shares(sample) == expected


def test_reuse_distances_lie_between_those_of_the_real_traces(data):
    edgar, uni1, ours = (
        locality.means(map(locality.reuse_shares, samples))
        for samples in (locality.recorded("EDGAR"), locality.recorded("UNI1"), locality.generated(flows))
    )
    assert all(low - 0.01 <= share <= high for low, share, high in zip(edgar, ours, uni1))
    assert ours[-1] == pytest.approx(edgar[-1], abs=0.003)  # where a cache misses, as hard as the harder


def test_the_seed_decides_and_a_longer_run_starts_with_the_shorter():
    long = places(1000, 20_001, 3)
    assert len(long) == 20_001 and max(long) < 1000
    assert long[:777] == places(1000, 777, 3) != places(1000, 777, 4)


def test_bursts_have_the_mean_length_asked_for():
    # Flows of one burst to uniform places, so that a run of equal places is one burst.
    sequence = places(100_000, 50_000, burst=5, tail=20, exponent=0)
    assert 50_000 / len(list(groupby(sequence))) == pytest.approx(5, rel=0.05)
