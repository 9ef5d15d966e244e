"""TC against the literal rendering of its paper, and of its extension to DAGs."""

import random
from collections import Counter

import pytest

from rulecache.policies import tc_dag
from rulecache.policies.tc import TreeCaching
from tests.support.graphs import DAGS, FORESTS, random_dag, skewed
from tests.support.literal_tc import LiteralDagTC, LiteralTC

BRANCHES = {"fetch one", "fetch several", "evict one", "evict several", "new phase", "too large"}


def compare(make, rendering, alpha, seeds, warm=False):
    seen = Counter()
    for seed in seeds:
        rng = random.Random(seed)
        case = make(rng, rng.randint(1, 8))
        capacity = rng.randint(1, 8)
        policy, literal = TreeCaching(case.graph, capacity, alpha, seed), rendering(case, capacity, alpha)
        if warm:
            literal.cached = rng.choice([start for start in literal.subforests if len(start) <= capacity])
            policy.restart(literal.cached, capacity)
        negative = rng.choice((0, 0.2, 0.5))
        for step, entry in enumerate(skewed(rng, case.closures, 160)):
            if rng.random() < negative:
                policy.negative(entry)
                literal.negative(entry)
            else:
                (policy.hit if entry in policy.cached else policy.miss)(entry)
                literal.positive(entry)
            assert policy.cached == literal.cached, f"seed {seed}, request {step}"
        seen += literal.seen
    return seen


@pytest.mark.parametrize("alpha", [1, 2, 3])
@pytest.mark.parametrize("make", FORESTS)
def test_makes_the_decisions_of_section_4_on_forests(make, alpha):
    assert compare(make, LiteralTC, alpha, range(40)).keys() == BRANCHES


@pytest.mark.parametrize("alpha", [1, 2, 3])
@pytest.mark.parametrize("make", DAGS)
def test_makes_the_decisions_of_its_extension_on_dags(make, alpha):
    assert compare(make, LiteralDagTC, alpha, range(40)).keys() == BRANCHES


@pytest.mark.parametrize("make", FORESTS + DAGS)
def test_goes_on_from_a_given_cache_as_if_it_had_just_fetched_it(make):
    rendering = LiteralTC if make in FORESTS else LiteralDagTC
    assert compare(make, rendering, 2, range(30), warm=True).keys() == BRANCHES


@pytest.mark.parametrize("most_links", [100, 1_000_000])
def test_fetches_alike_on_a_larger_dag_whether_or_not_it_forgets_between_phases(monkeypatch, most_links):
    monkeypatch.setattr(tc_dag, "_MOST_LINKS", most_links)
    rng = random.Random(1)
    case = random_dag(rng, 300)
    policy, literal = TreeCaching(case.graph, 40, 2, 0), LiteralDagTC(case, 40, 2)
    for entry in skewed(rng, case.closures, 3000):
        (policy.hit if entry in policy.cached else policy.miss)(entry)
        literal.positive(entry)
        assert policy.cached == literal.cached
    assert min(literal.seen["new phase"], literal.seen["fetch several"]) > 5
