import random

import pytest

from tests.support.mangling import SEEDS, mangled, read_as, read_or_refuse


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_input_is_read_or_refused_and_nothing_else(saved, kind):
    rng = random.Random(5)
    for seed in SEEDS[kind]:
        assert read_as(kind, saved(seed))
        outcomes = {read_or_refuse(kind, saved(mangled(seed, rng))) is None for _ in range(200)}
        assert outcomes == {True, False}
