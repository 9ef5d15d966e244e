"""What the elastic policies share: the steps and the bill."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

from rulecache.policies.base import Policy
from rulecache.policies.elastic.model import Model, costs
from rulecache.policies.options import DEFAULT_OPTIONS, PolicyOptions
from rulecache.table.graph import Graph

# Two events whose times differ by less than this share happen together.
TIE = 1e-9


class Item(NamedTuple):
    size: int
    weight: float


class ElasticPolicy(Policy):
    """Always: `items` describes exactly the cached entries, and `load` is the sum of their sizes."""

    needs_independence = True

    def __init__(
        self,
        graph: Graph,
        capacity: int,
        alpha: int = 2,
        seed: int = 0,
        options: PolicyOptions = DEFAULT_OPTIONS,
    ) -> None:
        self.model = Model(graph, options)
        self.rent = self.eviction_cost = 0.0
        self.forced = 0
        super().__init__(graph, capacity, alpha, seed, options)
        # Not in `start`, which a running switch calls again and which must not fail then.
        self.check()

    @abstractmethod
    def check(self) -> None:
        """Raise CannotRun if the prices or the capacity do not suit the algorithm."""

    @abstractmethod
    def reset(self) -> None:
        """Forget all entries. It may lower `room`."""

    @abstractmethod
    def renew(self, entry: int) -> None:
        """Begin a phase of a cached entry, without a step."""

    @abstractmethod
    def step(self, entry: int) -> None:
        """The paper's update for a request to `entry`, which is cached already and must stay."""

    def start(self) -> None:
        self.room = self.model.room(self.capacity) if self.model.unit else self.capacity
        self.items: dict[int, Item] = {}
        self.load = 0
        self.reset()
        for entry in sorted(self.cached):
            size = self.model.size(entry)
            if len(self.items) < self.room and self.load + size <= self.model.rent.most:
                self._note(entry, size)
                self.renew(entry)
            else:
                self.evict(entry)

    def miss(self, entry: int) -> None:
        size = self.model.size(entry)
        if self.room and size <= self.model.rent.most:
            self.install(entry)
            self._note(entry, size)
            self.hit(entry)

    def hit(self, entry: int, count: int = 1) -> None:
        # Late hits have lost their order. A step for each would age out entries whose own hits come next.
        if entry in self.items:
            self.step(entry)
            self.rent += count * self.model.rent.of(self.load)

    def delayed_hit(self, entry: int) -> None:
        self.hit(entry)

    def drop(self, entry: int) -> None:
        size, weight = self.items.pop(entry)
        self.load -= size
        self.eviction_cost += weight
        self.evict(entry)

    def report(self) -> dict[str, float]:
        return {**costs(self.rent, self.eviction_cost), "forced": self.forced}

    def _note(self, entry: int, size: int) -> None:
        self.items[entry] = Item(size, self.model.weight(entry))
        self.load += size
