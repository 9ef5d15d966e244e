"""Replays requests through a policy whose installs take time.

Gurushankar, Singer and Subercaseaux, "Latency Guarantees for Caching with Delayed Hits", section 2.
`delay` is the paper's Z. A miss at step t costs Z, and its entry arrives just before the request of step
t + Z. Only then is `Policy.miss` called, with `now` still t + Z − 1, and it may decline. A request to an
entry that is on its way is a delayed hit, and costs the steps that are left.

Always: the cache is the policy's own `cached`, so it is closed and fits at every step.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rulecache.policies import Policy
from rulecache.simulation.replay import drive
from rulecache.simulation.requests import Idle, Piece
from rulecache.simulation.result import Result
from rulecache.table.base import UNMATCHED


def replay_delayed(policy: Policy, pieces: Iterable[Piece], poll: int = 0) -> Result:
    """As `replay`, but with a clock: the first request is at step `policy.now` + 1."""
    machine = _Machine(policy)
    result = drive(policy, machine.drained(pieces), poll, machine.serve, machine.wait)
    result.bypasses = result.misses - machine.fetched
    result.latency = machine.latency
    if policy.options.delay > 1:
        result.extras["delayed_hits"] = machine.delayed_hits
    return result


@dataclass
class _Fetch:
    __slots__ = ("due", "entry", "requests")
    entry: int
    due: int  # the step at whose end it arrives
    requests: int  # the miss and its delayed hits


class _Machine:
    def __init__(self, policy: Policy) -> None:
        self.latency = self.delayed_hits = self.fetched = 0
        self._policy = policy
        self._hears_delayed_hits = type(policy).delayed_hit is not Policy.delayed_hit
        self._queue: deque[_Fetch] = deque()
        self._by_entry: dict[int, _Fetch] = {}

    def serve(self, policy: Policy, requests: list[int], result: Result, unseen: Counter[int] | None) -> None:
        cached, delay, queue, by_entry = policy.cached, policy.options.delay, self._queue, self._by_entry
        for now, entry in enumerate(requests, policy.now + 1):
            policy.now = now
            if entry in cached:
                if unseen is None:
                    policy.hit(entry)
                else:
                    unseen[entry] += 1
            elif fetch := by_entry.get(entry):
                result.misses += 1
                self.delayed_hits += 1
                self.latency += fetch.due + 1 - now
                fetch.requests += 1
                policy.delayed_hit(entry)
            else:
                result.misses += 1
                self.latency += delay
                if entry != UNMATCHED:
                    by_entry[entry] = fetch = _Fetch(entry, now + delay - 1, 1)
                    queue.append(fetch)
                    if delay > 1:
                        policy.fetching(entry)
            if queue and queue[0].due == now:
                self._arrive()
        result.requests += len(requests)

    def wait(self, steps: int) -> None:
        until = self._policy.now + steps
        while self._queue and self._queue[0].due <= until:
            self._policy.now = self._queue[0].due
            self._arrive()
        self._policy.now = until

    def drained(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """The pieces, then time for what is still on its way, so that the policy hears of every miss."""
        yield from pieces
        if self._queue:
            yield Idle(self._queue[-1].due - self._policy.now)

    def _arrive(self) -> None:
        policy, fetch = self._policy, self._queue.popleft()
        entry = fetch.entry
        del self._by_entry[entry]
        # A policy that counts misses, as TC does, must not lose those that waited behind the first.
        for _ in range(1 if self._hears_delayed_hits else fetch.requests):
            if entry in policy.cached:  # perhaps as another entry's dependency
                policy.hit(entry)
            else:
                policy.miss(entry)
        if policy.serves_by_fetching and entry in policy.cached:
            self.fetched += fetch.requests
