"""The prices that the elastic policies and yardsticks share."""

from __future__ import annotations

from rulecache.policies.elastic.rent import parse_rent
from rulecache.policies.elastic.values import parse_sizes, parse_weights
from rulecache.policies.options import PolicyOptions
from rulecache.table.graph import Graph


class Model:
    """The paper's c, s_i and w_i."""

    def __init__(self, graph: Graph, options: PolicyOptions) -> None:
        self.rent = parse_rent(options.rent)
        self.sizes = parse_sizes(options.sizes, graph)
        self.weight = parse_weights(options.weights, graph).of
        # The size of every entry, or 0 if they differ.
        self.unit = int(min(self.sizes.possible)) if len(self.sizes.possible) == 1 else 0

    def size(self, entry: int) -> int:
        return int(self.sizes.of(entry))

    def room(self, capacity: int) -> int:
        """The most entries that can be cached, if all have one size."""
        return int(min(capacity, self.rent.most / self.unit))


def costs(rent: float, eviction_cost: float) -> dict[str, float]:
    return {"rent": rent, "eviction_cost": eviction_cost, "elastic_cost": rent + eviction_cost}
