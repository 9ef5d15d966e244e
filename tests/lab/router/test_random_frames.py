"""Random frames over random tables: what comes out is what the router alone sends, byte for byte."""

import tempfile
from ipaddress import ip_network
from itertools import product
from pathlib import Path
from random import Random

import pytest

from rulecache.lab.router.network import SHARED, TWINS
from rulecache.lab.router.nodes import FAMILIES
from tests.lab.router import traffic
from tests.lab.router.bench import NEAR, Bench, Kind
from tests.lab.router.frames import datagram, framed, icmp_of, ipv6
from tests.lab.router.labs import bench_of

SEEDS = (1, 2)
ROUTES, BATCHES, BATCH = 20, 40, 25  # for each seed and family
ROOMY, TIGHT = 200, 68
SWITCHES = [
    (Kind(TWINS, is_warm=True), ROOMY),
    (Kind(TWINS, is_warm=True), TIGHT),
    (Kind(SHARED, is_warm=True), ROOMY),
    (Kind(TWINS, is_warm=True, extensions=False), ROOMY),
]


def draw(seed, family):
    rng = Random(seed * 10 + family)
    table = traffic.random_table(rng, family, ROUTES)
    targets, batches = list(traffic.destinations(rng, table)), []
    for _ in range(BATCHES):
        link = rng.choice(list(traffic.LINKS.values()))
        batches.append(
            (link.number, [traffic.random_frame(rng, link, rng.choice(targets)) for _ in range(BATCH)])
        )
    return table, targets, batches


def load(bench, seed, family, table, targets):
    """Returns once the switch has the new table. If there is room, it has cached all that it can."""
    far = traffic.FAR[family]
    bench.router.run("ip", f"-{family}", "route", "flush", "root", far)
    bench.router.ip(
        *traffic.neighbours(), *(f"route add {kind} {net} {via}" for net, (kind, via) in table.items())
    )
    # Changes are taken in order, so a route that is added last and is then cached stands for them all.
    mark = far[0] - 256 + seed
    bench.route(ip_network(mark), 2)
    bench.warm((1, NEAR[family][1], mark))
    if bench.capacity == ROOMY:
        routes = {target: traffic.route_for(table, target) for target in targets}
        plain = [traffic.LINKS[n].host(f) for n in (1, 2, 3) for f in FAMILIES]
        bench.warm(
            *(
                (4, NEAR[family][1], target)
                for target, (kind, via) in routes.items()
                if via.split()[-1:] and via.split()[-1] in plain
            )
        )
        for _ in range(6):
            bench.exchange(
                1,
                [
                    framed(bench.links[1], datagram(str(NEAR[family][1]), str(target)))
                    for target in targets
                    if not routes[target][0]
                ],
            )


def compare(got, expected):
    odd = (("missing", set(expected) - set(got)), ("extra", set(got) - set(expected)))
    lines = [f"{word} at host {host}: {frame[:110].hex()}" for word, each in odd for host, frame in each]
    if got != expected:
        raise AssertionError("\n".join(lines) or "a frame came twice")


def replay(bench, seed, family, expected=None):
    """What each batch brought forth, and how many packets the kernel forwarded."""
    table, targets, batches = draw(seed, family)
    load(bench, seed, family, table, targets)
    before, seen = bench.router.forwarded(), []
    for at, (number, frames) in enumerate(batches):
        got = bench.exchange(number, frames, len(expected[at]) if expected else 0)
        seen.append(sorted(traffic.without_choice(*each) for each in got))
        if expected:
            compare(seen[-1], expected[at])
    forwarded = bench.router.forwarded() - before
    bench.audit()
    return seen, forwarded


@pytest.fixture(scope="module")
def alone():
    with bench_of(Kind()) as call:
        call(Bench.start, ROOMY)
        return {(seed, family): call(replay, seed, family) for seed in SEEDS for family in FAMILIES}


def test_the_frames_meet_every_fate(alone):
    for family, errors in (4, {(3, 0), (3, 4), (3, 13), (11, 0)}), (6, {(1, 0), (1, 1), (2, 0), (3, 0)}):
        got = [each for seed in SEEDS for batch in alone[seed, family][0] for each in batch]
        assert {host for host, _ in got} == {0, *traffic.LINKS}
        assert errors <= {icmp_of(frame)[:2] for _, frame in got if icmp_of(frame)}


@pytest.mark.parametrize(("kind", "capacity"), SWITCHES, ids=str)
def test_what_comes_out_is_the_kernels(alone, kind, capacity):
    by_kernel = 0
    with bench_of(kind) as call:
        call(Bench.start, capacity)
        for (seed, family), (expected, _) in alone.items():
            by_kernel += call(replay, seed, family, expected)[1]
    share = by_kernel / sum(forwarded for _, forwarded in alone.values())
    # Or the kernel would only have been compared with itself.
    assert share < (0.5 if kind.extensions and capacity == ROOMY else 0.9)


def filtered(bench, expected=None):
    """What each batch brought forth and how many packets the kernel forwarded, in the last round."""
    rng, path = Random(1), Path(tempfile.gettempdir(), "list.flows")
    path.write_text(
        traffic.random_access_list(rng, 30) + f"priority=99,ipv6,ipv6_src={NEAR[6][1]},actions=normal\n"
    )
    bench.start(400, acl=path)
    bench.router.ip(*traffic.neighbours())
    targets = []
    for family, number in product(FAMILIES, (2, 4)):
        network = list(traffic.FAR[family].subnets(3))[number]
        bench.router.ip(f"route add {network} via {bench.links[number].address(family, 4)}")
        targets.append(network[1])
    links = rng.choices(list(bench.links.values()), k=BATCHES)
    batches = [
        [traffic.random_frame(rng, link, rng.choice(targets), least=1) for _ in range(BATCH)]
        for link in links
    ]
    for _ in range(5 if expected else 1):
        before, seen = bench.router.forwarded(), []
        for at, (link, frames) in enumerate(zip(links, batches)):
            seen.append(bench.exchange(link.number, frames, len(expected[at]) if expected else 0))
            if expected:
                compare(seen[-1], expected[at])
    forwarded = bench.router.forwarded() - before
    # The one known difference: nftables cannot judge extension headers with nothing after them, and drops.
    bench.warm((1, NEAR[6][1], targets[2]))
    empty = ipv6(str(NEAR[6][1]), str(targets[2]), b"", headers=[(60, bytes(6))])
    passes = bench.kind.is_warm or not bench.lab.has_switch
    assert len(bench.exchange(1, [framed(bench.links[1], empty)])) == passes
    bench.audit()
    return seen, forwarded


def test_an_access_list_lets_the_same_frames_through_the_switch_as_through_the_kernel():
    with bench_of(Kind(TWINS)) as call:
        expected, by_kernel = call(filtered)
    with bench_of(Kind()) as call:  # which has no list
        assert 0.2 < sum(map(len, expected)) / sum(map(len, call(filtered)[0])) < 0.9
    with bench_of(Kind(TWINS, is_warm=True)) as call:
        assert call(filtered, expected)[1] < by_kernel / 2
