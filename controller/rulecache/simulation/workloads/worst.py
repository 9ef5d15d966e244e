"""The inputs behind the papers' lower bounds. Each needs room for one entry more than the capacity.

A workload is fixed before the policy runs. Where a proof's adversary watches a deterministic policy and
requests what it lacks, the sequence here is what that adversary would send to LRU or TC: a cycle.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, islice

import numpy

from rulecache.errors import InputError
from rulecache.simulation.requests import Idle
from rulecache.simulation.workloads import pools
from rulecache.simulation.workloads.base import PIECE, Generated, Places, Pool, Run, Scene
from rulecache.simulation.workloads.generic import counting
from rulecache.table.graph import Graph
from rulecache.table.graph.listed import graph_of

_CANDIDATES = 20_000  # entries looked at for one whose closure has the size of the chain


def paging(scene: Scene) -> Generated:
    """The bound H_k on randomised paging, which elastic caching inherits."""
    return _never_twice_running(scene, pools.leaves(scene, scene.capacity + 1))


def dependency(scene: Scene, width: int = 0) -> Generated:
    """Theorem 7 of the dependency paper: ℓ − 1 lone items and a chain of k − ℓ + 2. `width` is ℓ."""
    if width > scene.capacity + 1:
        raise InputError(f"width must be at most the capacity plus one, {scene.capacity + 1:,}")
    total = scene.capacity + 1
    chain = total + 1 - (width or max(2, scene.capacity // 2 + 1))
    if scene.graph is not None:
        return _never_twice_running(scene, _closure_and_leaves(scene, scene.graph, chain, exact=bool(width)))
    edges = {entry: (entry - 1,) if 0 < entry < chain else () for entry in range(pools.check_size(total))}
    return _never_twice_running(scene, Pool(graph_of(edges), list(range(chain - 1, total))))


def _closure_and_leaves(scene: Scene, graph: Graph, size: int, exact: bool) -> Pool:
    """Only the chain's top is requested, so any closure of its size serves as well."""
    sizes = {
        entry: len(graph.closure(entry, size)) for entry in islice(pools.shuffled(scene, graph), _CANDIDATES)
    }
    fitting = [entry for entry, found in sizes.items() if found >= (size if exact else 1)]
    top = next(pools.reachable(scene, graph, sorted(fitting, key=sizes.__getitem__, reverse=True)), None)
    if top is None:
        raise InputError(f"found no entry that needs {size - 1:,} others; give another width, or none")
    closure = graph.closure(top[0], size)
    others = pools.leaves_outside(scene, graph, scene.capacity + 1 - len(closure), closure)
    return Pool(graph, [top[1], *others])


def _never_twice_running(scene: Scene, pool: Pool) -> Generated:
    """Each request is uniform over all members but the one before."""
    size = len(pool.members)

    def runs() -> Iterator[Places]:
        rng, last = scene.rng(), 0
        while True:
            places = (last + rng.integers(1, max(2, size), PIECE).cumsum()) % size
            last = places[-1]
            yield places

    return Generated(pool, runs, scene.requests)


def tree(scene: Scene) -> Generated:
    """Appendix C of "Online Tree Caching": paging on the leaves, with each request sent alpha times."""
    size = scene.capacity + 1
    if scene.graph is None:
        members = list(range(pools.check_size(size)))
        pool = Pool(graph_of({size: members}), members)
    else:
        pool = pools.leaves(scene, size)
    return Generated(
        pool, lambda: (steps // max(1, scene.alpha) % size for steps in counting()), scene.requests
    )


def delayed(scene: Scene) -> Generated:
    """The bound Ω(Zk) on deterministic policies with delayed hits.

    Once the cache is full, every k-th turn of the cycle is a lone request and the others are bursts of Z.
    The optimum misses only the lone ones, at Z each. LRU misses every burst too, at Z(Z + 1) / 2 each.
    """
    k, z = max(1, scene.capacity), max(1, scene.delay)

    def runs() -> Iterator[Run]:
        for turn in count():
            lone = turn < k or turn % k == 0
            yield numpy.full(1 if lone else z, turn % (k + 1))
            if lone:
                yield Idle(z)

    return Generated(pools.leaves(scene, k + 1), runs, scene.requests)
