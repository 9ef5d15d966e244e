"""The inputs on which the papers measure their algorithms. Each brings its own items.

The trees are from section V of Dallot, Fesharaki, Pacut and Schmid, "Dependency-Aware Online Caching".
An entry is its heap index: the root is 0, and `i` depends on `2i + 1` and `2i + 2`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy
from numpy.typing import NDArray

from rulecache.errors import InputError
from rulecache.simulation.workloads import pools
from rulecache.simulation.workloads.base import PIECE, Generated, Places, Pool, Scene
from rulecache.simulation.workloads.generic import weighted
from rulecache.table.graph.listed import graph_of


def tree_zipf(scene: Scene, exponent: float = 4.0, height: int = 10) -> Generated:
    """A level counted from the leaves, by Zipf, and then a node of it uniformly."""
    levels = _levels(height)
    return _tree(scene, height, levels**-exponent / 2.0 ** (height - levels))


def tree_geometric(scene: Scene, p: float = 10 / 1024, height: int = 10) -> Generated:
    """A heap index, counted down from the last leaf."""
    return _tree(scene, height, (1 - p) ** numpy.arange(2**height - 1, dtype=float)[::-1])


def _levels(height: int) -> NDArray[numpy.float64]:
    """Of each node; 1 for a leaf."""
    return numpy.arange(height, 0, -1, dtype=float).repeat(2 ** numpy.arange(height))


def _tree(scene: Scene, height: int, weights: NDArray[numpy.float64]) -> Generated:
    _refuse_a_graph(scene)
    size = 2**height - 1
    graph = graph_of({node: (2 * node + 1, 2 * node + 2) if node < size // 2 else () for node in range(size)})
    # To draw again until the subtree fits is to draw from the nodes whose subtrees fit.
    weights = weights * (2 ** _levels(height) - 1 <= max(1, scene.capacity))
    return Generated(Pool(graph, list(range(size))), lambda: weighted(scene, weights), scene.requests)


def zeta(scene: Scene, exponent: float = 1.3) -> Generated:
    """Zipf over all positive integers, as in section 4 of the delayed-hits paper."""
    _refuse_a_graph(scene)

    def draws() -> Iterator[Places]:
        rng = scene.rng()
        for start in range(0, scene.requests, PIECE):
            yield rng.zipf(exponent, min(PIECE, scene.requests - start))

    seen: set[int] = set()
    for drawn in draws():
        seen.update(drawn.tolist())
        pools.check_size(len(seen))
    pages = numpy.array(sorted(seen))
    return Generated(pools.items(len(pages)), lambda: map(pages.searchsorted, draws()), scene.requests)


def _refuse_a_graph(scene: Scene) -> None:
    if scene.graph is not None:
        raise InputError("it brings the paper's own items; leave out RULES and --graph, or use zipf")
