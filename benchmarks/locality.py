"""The demo's generated flows beside two real traces: how soon destinations come back, and what that costs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, cycle, islice
from statistics import mean

from benchmarks.common import DATA, Targets
from rulecache.cache.choice import make_policy
from rulecache.formats.traces.packets import read_trace
from rulecache.lab.demo.probes import Pattern
from rulecache.lab.demo.scenario import GENERATED_ROUTES
from rulecache.settings.options import Settings
from rulecache.simulation.destinations import POOL_SIZE, header_pool, steady
from rulecache.simulation.flows import flows
from rulecache.simulation.replay import replay
from rulecache.simulation.synthetic import synthetic_routes
from rulecache.table.base import Table
from rulecache.table.fields import FIELDS
from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable

PACKETS, CAPACITY, POLL = 50_000, 500, 5_000  # as in the demo
DISTANCES = (1, 4, 16, 64, 256)
TRACES = {"EDGAR": "edgar_20170101.csv.gz", "UNI1": "uni1_part.csv.gz"}
POLICIES = ("bucketing-bypass", "tc", "adaptive")
SEEDS = range(6)  # not those of the fit

Sample = Sequence[Hashable]


def reuse_shares(sample: Sample) -> list[float]:
    """For each of DISTANCES, the share of packets with fewer other destinations since their own's last."""
    recent: list[Hashable] = []
    distances: Counter[int] = Counter()
    for destination in sample:
        if destination in recent:
            distance = recent.index(destination)
            distances[distance] += 1
            del recent[distance]
        recent.insert(0, destination)
        del recent[max(DISTANCES) :]
    return [sum(distances[each] for each in range(limit)) / len(sample) for limit in DISTANCES]


def recorded(name: str) -> list[Sample]:
    """A trace's destinations, in as many whole parts of PACKETS as it has."""
    headers = read_trace(DATA / "traces" / TRACES[name])
    destinations = (FIELDS["ipv4_dst"].read(int.from_bytes(header, "big")) for header in headers)
    parts = iter(lambda: list(islice(destinations, PACKETS)), [])
    return [part for part in parts if len(part) == PACKETS]


def generated(pattern: Pattern) -> list[Sample]:
    return [list(chain.from_iterable(pattern(POOL_SIZE, PACKETS, seed))) for seed in SEEDS]


def means(rows: Iterable[Sequence[float]]) -> list[float]:
    return list(map(mean, zip(*rows)))


def _spread(sample: Sample) -> list[float]:
    counts = sorted(Counter(sample).values(), reverse=True)
    return [len(counts), sum(counts[:10]) / len(sample), sum(counts[:100]) / len(sample)]


def _costs(sample: Sample, seed: int) -> list[float]:
    """The nth busiest destination gets the same address in all traffic, so that only locality differs."""
    full = FullTable(RouteTable(synthetic_routes(GENERATED_ROUTES, seed)))
    ranked = [destination for destination, _ in Counter(sample).most_common()]
    headers = dict(zip(ranked, header_pool(full.table, len(ranked), seed)))
    costs = []
    for name in POLICIES:
        policy = make_policy(full, Settings(policy=name), CAPACITY)
        assert isinstance(policy.graph, Table)
        entries = {destination: policy.graph.lookup(header) for destination, header in headers.items()}
        costs.append(replay(policy, [[entries[each] for each in sample]], POLL).cost / len(sample))
    return costs


def main() -> None:
    targets = Targets()
    kinds = {name: recorded(name) for name in TRACES}
    kinds |= {"flows": generated(flows), "independent": generated(steady)}
    reuse = {name: means(map(reuse_shares, samples)) for name, samples in kinds.items()}
    spread = {name: means(map(_spread, samples)) for name, samples in kinds.items()}
    costs = {name: means(map(_costs, cycle(samples), SEEDS)) for name, samples in kinds.items()}

    print(f"{'':30}" + "".join(f"{name:>13}" for name in kinds))
    for figures, rows in (
        (reuse, [(f"reuse distance below {limit}", ".1%") for limit in DISTANCES]),
        (spread, [("destinations", ",.0f"), ("to the busiest 10", ".0%"), ("to the busiest 100", ".0%")]),
        (costs, [(f"cost of {name}", ".3f") for name in POLICIES]),
    ):
        for at, (label, style) in enumerate(rows):
            print(f"{label:30}" + "".join(f"{figures[name][at]:>13{style}}" for name in kinds))

    for at, limit in enumerate(DISTANCES):
        real, ours = [reuse[name][at] for name in TRACES], reuse["flows"][at]
        outside = 100 * max(min(real) - ours, ours - max(real), 0)
        targets.at_most(f"points outside the traces' range, below {limit}", outside, 1)
    for at, policy in enumerate(POLICIES):
        dearer = max(costs[name][at] for name in TRACES)
        targets.at_least(
            f"cost of {policy} on flows over the dearer trace's", costs["flows"][at] / dearer, 0.9
        )
    targets.finish()


if __name__ == "__main__":
    main()
