"""The best static cache on a tree, exactly: a knapsack whose items are whole subtrees.

`best[room]` is the highest score within that room. A walk offers each subtree after those inside it.
To take it is to go back to `best` as it was on entering the subtree, which rules the inner ones out.

A score is saving × scale − installs. So it prefers fewer installs among equal savings, and both counts
can be read off the final score, without a table of choices as large as subtrees × capacity.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy
from numpy.typing import NDArray

from rulecache.table.graph import Forest


class _Subtree(NamedTuple):
    size: int
    score: int
    inner: list[_Subtree]


def best_subtrees(
    tree: Forest, capacity: int, alpha: int, requests: Counter[int], updates: Counter[int]
) -> tuple[int, int]:
    """The hits and the installs of the best cache."""
    scale = min(capacity, len(tree)) + sum(updates.values()) + 1
    install = alpha * scale + 1
    earned = {entry: count * scale for entry, count in requests.items()}
    for entry, count in updates.items():
        earned[entry] = earned.get(entry, 0) - count * install
    score = _knapsack(_worthwhile(tree, capacity, earned, install), capacity)
    installs = -score % scale
    return (score + installs * install) // scale, installs


def _worthwhile(tree: Forest, capacity: int, earned: dict[int, int], install: int) -> list[_Subtree]:
    """The outermost subtrees that fit, and score more than any choice from inside them."""
    parents: dict[int, int | None] = {}
    for start in earned:
        entry: int | None = start
        while entry is not None and entry not in parents and tree.closure_size(entry) <= capacity:
            parents[entry] = tree.parent(entry)
            entry = parents[entry]
    totals = Counter(earned)
    inside: dict[int | None, list[_Subtree]] = {}
    for root in sorted(parents, key=tree.rank):
        size = tree.closure_size(root)
        score = totals[root] - size * install
        found = inside.pop(root, [])
        if score > sum(subtree.score for subtree in found):
            found = [_Subtree(size, score, found)]
        parent = parents[root]
        if parent is not None and parent in parents:
            totals[parent] += totals[root]
        else:
            parent = None
        if found:
            inside.setdefault(parent, []).extend(found)
    return inside.get(None, [])


def _knapsack(outermost: list[_Subtree], capacity: int) -> int:
    if sum(subtree.size for subtree in outermost) <= capacity:
        return sum(subtree.score for subtree in outermost)
    # Most subtrees are lone leaves, and of those the best are simply the first in order.
    leaves = sorted((subtree.score for subtree in outermost if subtree.size == 1), reverse=True)
    best = numpy.cumsum([0, *leaves, *[0] * capacity][: capacity + 1], dtype=numpy.int64)
    spare_leaf = int(best[-1] - best[-2])  # any room can be filled at this rate
    stack: list[tuple[_Subtree, NDArray[numpy.int64] | None]]
    stack = [(subtree, None) for subtree in outermost if subtree.size > 1]
    while stack:
        subtree, on_entering = stack.pop()
        if on_entering is None:
            stack.append((subtree, best))
            stack += [(inner, None) for inner in subtree.inner]
        elif subtree.score > subtree.size * spare_leaf:
            size, best = subtree.size, best.copy()
            numpy.maximum(best[size:], on_entering[:-size] + subtree.score, out=best[size:])
    return int(best[-1])
