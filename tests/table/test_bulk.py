"""Work in pieces gives what the built-in one call gives."""

import random

import pytest

from rulecache.formats import read_rules
from rulecache.table import bulk, prefix


@pytest.mark.parametrize("count", [0, 1, 200, 5000])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_sample_sort_sorts_in_small_buckets(count, shuffled):
    numbers = random.Random(count).sample(range(10**9), count)
    buckets = list(bulk.sorted_pieces(numbers if shuffled else sorted(numbers), 128))
    assert [number for bucket in buckets for number in bucket] == sorted(numbers)
    assert max(map(len, buckets)) <= 3 * 128


def test_the_sorted_list_passes_its_librarys_own_check():
    numbers = random.Random(0).sample(range(10**9), 3 * bulk.PIECE)
    made = bulk.sorted_list(numbers)
    made._check()
    made.add(-1)
    made.remove(numbers.pop())
    made._check()
    assert list(made.islice(1, None)) == sorted(numbers)


@pytest.mark.parametrize("seed", range(5))
def test_segments_behave_as_one_dict(seed):
    rng = random.Random(seed)
    keys = [rng.randrange(150) for _ in range(100)]
    ours, plain = bulk.Segmented(keys, range(100), segment=8), dict(zip(keys, range(100)))
    for step in range(200):
        assert (list(ours), list(ours.values()), len(ours)) == (list(plain), list(plain.values()), len(plain))
        key = rng.randrange(150)
        assert (key in ours) == (key in plain)
        if rng.random() < 0.5:
            ours[key] = plain[key] = step
        else:
            assert ours.pop(key, None) == plain.pop(key, None)


def test_lines_are_found_in_any_order_though_hashes_collide(tmp_path):
    routes = [prefix.pack((0x20010DB8 << 96) + step * (2**61 - 1), 128, True) for step in range(9)]
    routes += [prefix.pack(198 << 24 | 18 << 16 | host, 32, False) for host in range(50)]
    (tmp_path / "routes").write_text("".join(f"{prefix.to_text(route)}\n\n" for route in routes))
    lines = read_rules(tmp_path / "routes").rules.lines
    for place in random.Random(0).sample(range(len(routes)), len(routes)):
        assert lines[routes[place]] == 2 * place + 1
    assert lines.get(7) is None
