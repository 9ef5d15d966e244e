"""One question to the simulator, in a form that can be sent to another process."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeVar

from rulecache.cache.entries import entries_of, uses_slices
from rulecache.errors import CannotRun, InputError, did_you_mean
from rulecache.policies import POLICIES, Policy, find_policy
from rulecache.settings.loading import Loaded, load_table
from rulecache.settings.options import TABLE_OPTIONS, Settings
from rulecache.simulation.recorded import is_stream
from rulecache.simulation.replay import replay
from rulecache.simulation.requests import Piece, Traffic
from rulecache.simulation.result import Result
from rulecache.simulation.traffic import depends_on_capacity, open_traffic
from rulecache.simulation.yardsticks import YARDSTICKS
from rulecache.simulation.yardsticks.base import Yardstick
from rulecache.table.slices import Slices

T = TypeVar("T")
OnProgress = Callable[[int], None]

# A process keeps its latest table and traffic, so that the runs of a sweep share them.
_kept: dict[str, tuple[object, Any]] = {}


def _keep(kind: str, key: object, make: Callable[[], T]) -> T:
    if kind not in _kept or _kept[kind][0] != key:
        _kept.pop(kind, None)
        _kept[kind] = key, make()
    kept: T = _kept[kind][1]
    return kept


def find_contender(name: str) -> type[Policy] | type[Yardstick]:
    if name.lower() in YARDSTICKS:
        return YARDSTICKS[name.lower()]
    if name.lower() in POLICIES or ":" in name:
        return find_policy(name)
    names = [*POLICIES, *YARDSTICKS]
    raise InputError(f"unknown policy {name!r}{did_you_mean(name, names)}; there are {', '.join(names)}")


@dataclass(frozen=True)
class Experiment:
    settings: Settings
    trace: str | None = None
    workload: str | None = None
    graph: str | None = None
    requests: int | None = None
    updates: float = 0.0
    delay: int = 1
    poll: int = 0

    @property
    def reads_a_stream(self) -> bool:
        """Whether an input is standard input or a pipe, which no other process can read."""
        return any(map(is_stream, filter(None, (self.settings.rules, self.trace, self.graph))))

    def loaded(self) -> Loaded | None:
        settings = self.settings
        if settings.rules is None:
            return None
        key = [getattr(settings, name) for name in TABLE_OPTIONS]
        return _keep("table", key, lambda: load_table(settings, need_actions=False))

    def traffic(self, capacity: int) -> Traffic:
        loaded = self.loaded()
        sized = self.workload is not None and depends_on_capacity(self.workload)
        return _keep(
            "traffic",
            (self, capacity if sized else None),
            lambda: open_traffic(
                loaded and loaded.full.table,
                self.trace,
                self.workload,
                self.graph,
                requests=self.requests,
                seed=self.settings.seed,
                capacity=capacity,
                alpha=self.settings.alpha,
                delay=self.delay,
                updates=self.updates,
            ),
        )

    def contender(self, name: str, capacity: int) -> Policy | Yardstick:
        """Raises CannotRun if it can tell already that it does not suit the input."""
        settings = self.settings
        options = settings.policy_options()._replace(delay=self.delay)
        kind, graph, loaded = find_contender(name), self.traffic(capacity).graph, self.loaded()
        if loaded is not None:
            graph = entries_of(loaded.full, settings, issubclass(kind, Policy) and kind.prefers_slices)
        elif uses_slices(settings, by_default=False):
            raise InputError("slices are cut from rules; name a rule table")
        return kind(graph, capacity, settings.alpha, settings.seed, options)

    def run(self, name: str, capacity: int, on_progress: OnProgress = lambda _: None) -> Result:
        contender = self.contender(name, capacity)
        lookup = contender.graph.lookup if isinstance(contender.graph, Slices) else None
        pieces = _Watched(self.traffic(capacity).pieces(lookup), on_progress)
        if isinstance(contender, Policy):
            checked = pieces if name.lower() in POLICIES else _checking(contender, pieces)
            return replay(contender, checked, self.poll)
        start = perf_counter()
        result = contender.solve(pieces)
        result.seconds = perf_counter() - start - pieces.seconds
        return result


class _Watched:
    """Pieces, with progress reported and the time of making them counted."""

    def __init__(self, pieces: Iterator[Piece], on_progress: OnProgress) -> None:
        self._pieces = pieces
        self._on_progress = on_progress
        self.seconds = 0.0

    def __iter__(self) -> Iterator[Piece]:
        start = perf_counter()
        for piece in self._pieces:
            self.seconds += perf_counter() - start
            yield piece
            start = perf_counter()
            if isinstance(piece, list):
                self._on_progress(len(piece))


def _checking(policy: Policy, pieces: Iterable[Piece]) -> Iterator[Piece]:
    """A user's policy would look the better for breaking the rules, so look at its cache between pieces."""
    for piece in pieces:
        yield piece
        if not isinstance(piece, list):
            continue
        if len(policy.cached) > policy.capacity:
            raise CannotRun(
                f"{policy.name} caches {len(policy.cached)} entries in room for {policy.capacity}"
            )
        for entry in policy.cached:
            if not policy.cached.issuperset(policy.graph.dependencies(entry)):
                raise CannotRun(f"{policy.name} caches {policy.graph.name(entry)} without its dependencies")
