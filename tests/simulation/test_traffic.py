import io
import sys
from collections import Counter

import pytest

from rulecache.errors import InputError
from rulecache.simulation.requests import Idle, Update
from rulecache.simulation.synthetic import synthetic_routes
from rulecache.simulation.traffic import depends_on_capacity, open_traffic
from rulecache.simulation.workloads import WORKLOADS
from rulecache.table.routes import RouteTable

TABLE = RouteTable(synthetic_routes(500))
OWN_ITEMS = ("tree-zipf", "tree-geometric", "zeta")


def opened(workload=None, table=None, trace=None, graph=None, **changes):
    options = {"requests": 2000, "seed": 1, "capacity": 8, "alpha": 2, "delay": 3, **changes}
    return open_traffic(table, trace, workload, graph, **options)


def requests(traffic, lookup=None):
    return [entry for piece in traffic.pieces(lookup) if isinstance(piece, list) for entry in piece]


def small(name):
    return f"{name}:pool=300" if "pool" in WORKLOADS[name].options else name


@pytest.mark.parametrize("table", [None, TABLE], ids=["items", "table"])
@pytest.mark.parametrize("name", WORKLOADS)
def test_a_workload_repeats_and_requests_only_its_graph(name, table):
    if table and name in OWN_ITEMS:
        with pytest.raises(InputError, match="own items"):
            opened(name, table)
        return
    traffic = opened(small(name), table)
    sent = requests(traffic)
    assert len(sent) == traffic.length == 2000
    assert sent == requests(traffic) == requests(opened(small(name), table))
    assert set(sent) <= set(traffic.graph.entries())
    assert {type(entry) for entry in sent} == {int}
    assert (sent != requests(opened(small(name), table, capacity=2))) == depends_on_capacity(name)


def test_each_header_goes_through_the_given_lookup_once():
    traffic, asked = opened("zipf:pool=300", TABLE, requests=150_000), Counter()

    def lookup(header):
        asked[header] += 1
        return TABLE.lookup(header) + 1

    assert requests(traffic, lookup) == [entry + 1 for entry in requests(traffic)]
    assert 0 < sum(asked.values()) <= 300


@pytest.mark.parametrize("table", [None, TABLE], ids=["items", "table"])
def test_the_generic_shapes(table):
    loop = requests(opened("loop", table))
    assert len(set(loop)) == 9 and loop[9:] == loop[:-9]
    counts = Counter(requests(opened("scan:hot=4,length=10,every=90", table)))
    assert sum(count == 1 for count in counts.values()) == len(counts) - 4 == 200
    shift = requests(opened("shift:hot=5,epochs=2", table))
    assert len(set(shift[:1000])) == len(set(shift[1000:])) == 5 and len(set(shift)) == 10


def test_bursts_have_their_mean_length():
    sent = requests(opened("bursts:length=10,exponent=0,pool=1000", requests=100_000))
    assert len(sent) / sum(a != b for a, b in zip(sent, sent[1:])) == pytest.approx(10, rel=0.05)


def test_the_papers_trees_follow_their_formulas():
    traffic = opened("tree-zipf", requests=100_000, capacity=7)
    sizes = Counter(len(traffic.graph.closure(entry, 1023)) for entry in requests(traffic))
    total = 1 + 2**-4 + 3**-4
    assert len(traffic.graph) == 1023
    assert {size: count / 100_000 for size, count in sizes.items()} == pytest.approx(
        {1: 1 / total, 3: 2**-4 / total, 7: 3**-4 / total}, abs=0.003
    )
    nodes = requests(opened("tree-geometric", requests=100_000, capacity=511))
    assert sum(1023 - node for node in nodes) / 100_000 == pytest.approx(1024 / 10, rel=0.02)
    assert opened("tree-zipf", requests=None).length == 5000


@pytest.mark.parametrize("table", [None, TABLE], ids=["items", "table"])
@pytest.mark.parametrize("name", [name for name in WORKLOADS if name.startswith("worst")])
def test_a_worst_case_needs_one_entry_too_many(name, table):
    traffic = opened(name, table)
    closures = [traffic.graph.closure(entry, 8) for entry in set(requests(traffic))]
    assert all(closures) and sum(map(len, closures)) == len(set().union(*closures)) == 9


def test_theorem_7_has_its_chain():
    traffic = opened("worst-dependency:width=3")
    assert sorted(len(traffic.graph.closure(entry, 8)) for entry in set(requests(traffic))) == [1, 1, 7]


def test_updates_come_at_their_rate_and_leave_the_requests_alone():
    traffic = opened("loop", requests=100_000, updates=0.05)
    assert requests(traffic) == requests(opened("loop", requests=100_000))
    updates = [piece.entry for piece in traffic.pieces() if isinstance(piece, Update)]
    assert len(updates) == pytest.approx(5000, rel=0.05) and set(updates) == set(range(9))
    assert list(traffic.pieces()) == list(traffic.pieces())


@pytest.mark.parametrize(
    ("workload", "cause"),
    [
        ("zpif", "did you mean 'zipf'"),
        ("zipf:pol=3", "did you mean 'pool'"),
        ("zipf:1.2", "KEY=VALUE"),
        ("zipf:exponent=nan", "exponent: expected"),
        ("zipf:pool=3,pool=4", "twice"),
        ("loop:length=501", "needs 501 entries"),
        ("worst-dependency:width=10", "at most"),
    ],
)
def test_faulty_workloads(workload, cause):
    with pytest.raises(InputError, match=cause):
        opened(workload, TABLE)


def test_an_item_trace_on_standard_input_with_a_graph(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"0;c\n1;a\n\n3;!b\n3;c\n4;a\n")))
    (tmp_path / "edges").write_text("a b\n")
    traffic = opened(trace="-", graph=str(tmp_path / "edges"), requests=3)
    a, b, c = sorted(traffic.graph.entries(), key=traffic.graph.name)
    assert list(traffic.graph.closure(a, 9)) == [b, a]
    for first, second, expected in zip(traffic.pieces(), traffic.pieces(), [[c, a], Idle(1), Update(b), [c]]):
        assert first == second == expected and type(first) is type(expected)
    assert traffic.length == len(requests(traffic)) == 3


def test_packets_on_standard_input_replay_twice(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"dst\n" + b"2001:db8::1\n" * 20_000)))
    traffic = opened(table=TABLE, trace="-", requests=None)
    assert requests(traffic) == requests(traffic) == [-1] * 20_000


def test_the_delayed_hits_trace(data):
    path = data / "traces" / "delayed_hits_trace.csv"
    traffic = opened(trace=str(path), requests=None)
    assert list(map(traffic.graph.name, requests(traffic))) == [
        row.split(";")[1] for row in path.read_text().split()
    ]
