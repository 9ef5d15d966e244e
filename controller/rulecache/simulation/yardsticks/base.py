"""What a yardstick is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from rulecache.errors import CannotRun
from rulecache.policies.options import DEFAULT_OPTIONS, PolicyOptions
from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.table.graph import Graph


class Yardstick(ABC):
    """Knows the whole trace in advance, so it can stand beside the policies but never run live."""

    name: ClassVar[str]

    def __init__(
        self,
        graph: Graph,
        capacity: int,
        alpha: int = 2,
        seed: int = 0,
        options: PolicyOptions = DEFAULT_OPTIONS,
    ) -> None:
        self.graph = graph
        self.capacity = capacity
        self.alpha = alpha
        self.seed = seed
        self.options = options

    @abstractmethod
    def solve(self, pieces: Iterable[Piece]) -> Result:
        """Raises CannotRun, early, for an input that is past its limit or outside its model."""

    def new_result(self) -> Result:
        return Result(self.name, self.capacity, self.alpha)

    def refuse_delay(self) -> None:
        """For a yardstick whose installs take effect at once."""
        if self.options.delay > 1:
            raise CannotRun(f"{self.name} takes installs to be instant, so it cannot run with --delay")
