"""The least latency of any schedule, by trying every state of the delayed-hits machine.

Gurushankar, Singer and Subercaseaux, "Latency Guarantees for Caching with Delayed Hits", Definition 4.
The paper's cache starts full, so free room is taken as pages that nobody will ask for. An arrival may
evict any page even while there is room: an early miss can make a later burst cheaper.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rulecache.errors import CannotRun
from rulecache.policies import Policy
from rulecache.simulation.replay import replay_delayed
from rulecache.simulation.requests import Piece
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks.latency_trace import ItemYardstick

MOST_MOVES = 1_000_000  # from one state to the next, over the whole trace
_ROOM = -1  # as a victim: free room, or an item that will not be requested again

# The cached items that will be requested again, and the (step of arrival, item) of those on their way.
_State = tuple[frozenset[int], tuple[tuple[int, int], ...]]


class _Path(NamedTuple):
    latency: int = 0
    installs: int = 0
    victim: int = _ROOM  # of the latest arrival
    before: _Path | None = None  # the path up to that arrival


class LatencyOptimum(ItemYardstick):
    name = "optimum-latency"
    most_requests = 10_000
    instead = "use a shorter trace, or lp-latency for a lower bound"

    def solve(self, pieces: Iterable[Piece]) -> Result:
        trace = self.hold(pieces)
        requests = list(trace.matched())
        policy = self.new_policy(_Scripted)
        policy.last = {item: step for step, item in requests}
        policy.victims = _Search(self.capacity, self.options.delay, policy.last).best_victims(requests)
        return replay_delayed(policy, trace.pieces())


class _Search:
    def __init__(self, capacity: int, delay: int, last: dict[int, int]) -> None:
        self._capacity, self._delay, self._last = capacity, delay, last
        self._moves = 0

    def best_victims(self, requests: Sequence[tuple[int, int]]) -> list[int]:
        """One for each arrival, the last first. Of the fastest schedules, one with the fewest installs."""
        paths: dict[_State, _Path] = {(frozenset(), ()): _Path()}
        for step, item in requests:
            earlier, paths = paths, {}
            for (cache, queue), path in self._after_arrivals(earlier, step):
                if item not in cache:
                    arrival = next((at for at, coming in queue if coming == item), None)
                    if arrival is None:
                        arrival = step + self._delay
                        queue = (*queue, (arrival, item))
                    path = _Path(path.latency + arrival - step, *path[1:])
                elif self._last[item] == step:
                    cache = cache - {item}
                self._offer(paths, (cache, queue), path)
        path = min(paths.values(), key=lambda path: path[:2])
        victims = []
        while path.before:
            victims.append(path.victim)
            path = path.before
        return victims

    def _after_arrivals(self, paths: dict[_State, _Path], step: int) -> Iterator[tuple[_State, _Path]]:
        while paths:
            earlier, paths = paths, {}
            for (cache, queue), path in earlier.items():
                if not queue or queue[0][0] > step:
                    yield (cache, queue), path
                    continue
                item, rest = queue[0][1], queue[1:]
                self._offer(paths, (cache, rest), _Path(path.latency, path.installs, item, path))
                added = {item} if self._last[item] >= step else set()
                for victim in (*cache, _ROOM) if len(cache) < self._capacity else cache:
                    longer = _Path(path.latency, path.installs + 1, victim, path)
                    self._offer(paths, (cache - {victim} | added, rest), longer)

    def _offer(self, paths: dict[_State, _Path], state: _State, path: _Path) -> None:
        # A large state is dearer to copy and to hash, and the limit is one of time and memory.
        self._moves += 1 + (len(state[0]) + len(state[1])) // 8
        if self._moves > MOST_MOVES:
            raise CannotRun(
                f"{LatencyOptimum.name} tries at most {MOST_MOVES:,} moves, and this input needs more; "
                "use fewer items, a smaller capacity or delay, or lp-latency for a lower bound"
            )
        known = paths.get(state)
        if known is None or path[:2] < known[:2]:
            paths[state] = path


class _Scripted(Policy):
    """Follows the schedule, so that the figures come from the same machine as any policy's."""

    name = LatencyOptimum.name

    def start(self) -> None:
        self.victims: list[int] = []
        self.last: dict[int, int] = {}

    def delayed_hit(self, entry: int) -> None:
        """Overridden, so that `miss` is called once for each arrival."""

    def miss(self, entry: int) -> None:
        victim = self.victims.pop() if self.victims else entry  # it comes after the last request
        if victim == entry:
            return
        if victim != _ROOM:
            self.evict(victim)
        elif len(self.cached) >= self.capacity:
            self.evict(min(self.cached, key=self.last.__getitem__))
        self.install(entry)
