import random

import pytest
from prometheus_client import CollectorRegistry
from prometheus_client import Histogram as Reference

from rulecache.cache import counters as delays
from rulecache.openflow.connection import backlog
from rulecache.openflow.connection import stream as connection
from tests.support.graphs import random_routes
from tests.support.model_rig import Rig


def test_a_batch_counts_as_its_members_would_one_by_one():
    rng, registry, ours = random.Random(0), CollectorRegistry(), delays.Histogram()
    reference = Reference("d", "", buckets=delays.BOUNDS, registry=registry)
    for seconds in (0, *delays.BOUNDS, *(10 ** rng.uniform(-5, 2) for _ in range(200))):
        times = rng.randrange(5)
        ours.observe(seconds, times)
        for _ in range(times):
            reference.observe(seconds)
    (family,) = registry.collect()
    buckets = {each.labels["le"]: each.value for each in family.samples if each.labels}
    assert ours.status() == {"buckets": buckets, "sum": pytest.approx(registry.get_sample_value("d_sum"))}


@pytest.fixture
def rig(monkeypatch):
    rig = Rig(random_routes(random.Random(0), 20), capacity=8, alpha=1)
    monkeypatch.setattr(backlog, "monotonic", lambda: rig.now)
    rig.settle()
    return rig


def send(rig, packets):
    for _ in range(packets):
        rig.send(rig.packet(rig.header_for(next(iter(rig.rules)))))


def test_a_miss_is_timed_from_its_read_and_a_shed_one_not_at_all(rig, monkeypatch):
    monkeypatch.setattr(connection, "_MISSES_A_CALL", 256)
    monkeypatch.setattr(backlog, "MOST_PACKETS", 256)
    send(rig, 768)
    rig.feed_controller()
    rig.now += 0.3
    rig.drain()
    delay = rig.status["delays"]["miss"]
    assert (rig.status["misses"], rig.status["shed"]) == (768, 256)
    assert [delay["buckets"][bound] for bound in ("0.0001", "0.25", "0.5", "+Inf")] == [256, 256, 512, 512]
    assert delay["sum"] == pytest.approx(256 * 0.3)


def test_an_install_is_timed_until_the_switch_confirms_it(rig):
    send(rig, 20)
    rig.feed_controller()
    rig.now += 0.3
    rig.drain()
    delay = rig.status["delays"]["install"]
    slow = delay["buckets"]["0.5"] - delay["buckets"]["0.25"]
    assert slow > 0
    assert delay["sum"] == pytest.approx(slow * 0.3)


def test_every_miss_and_install_is_observed_once_across_reconnections(rig):
    for _ in range(2):
        rig.traffic(200)
        rig.settle()
        rig.connection.close()
        rig.connect()
    counts = [rig.status["delays"][name]["buckets"]["+Inf"] for name in ("miss", "install")]
    assert counts == [rig.status["misses"], rig.status["installs"]]
    assert min(counts) > 0
