import random

import pytest

from rulecache.formats.doubts import find_ties
from rulecache.formats.flows.syntax import parse_flow


@pytest.mark.parametrize("seed", range(20))
def test_ties_are_those_that_comparing_all_pairs_finds(seed):
    rng = random.Random(seed)
    facts = []
    for _ in range(40):
        low = rng.randrange(40)
        facts.append((rng.randrange(4), range(low, low + rng.randint(1, 9)), rng.randint(1, 3)))
    rules = [
        parse_flow(f"priority={priority},tcp,tp_dst={ports[0]}-{ports[-1]},actions={output}", line)
        for line, (priority, ports, output) in enumerate(facts)
    ]
    expected = {}
    for later, (priority, ports, output) in enumerate(facts):
        for earlier, other in enumerate(facts[:later]):
            if other[0] == priority and set(other[1]) & set(ports) and other[2] != output:
                expected.setdefault(later, earlier)
    assert expected
    assert dict(find_ties(rules)) == expected
