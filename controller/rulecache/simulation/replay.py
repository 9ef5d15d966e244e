"""Replays requests through a policy whose installs take effect at once."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import compress, count, filterfalse
from typing import Optional

from rulecache.policies import Policy
from rulecache.simulation.requests import Idle, Piece, Update
from rulecache.simulation.result import Result
from rulecache.table.base import UNMATCHED

# Without polling a policy sees each hit at once, and is given time to think this often.
DEFAULT_PERIOD = 1000

# Serves some requests and counts them in the result. Hits go to the counter, if there is one.
Serve = Callable[[Policy, list[int], Result, Optional[Counter[int]]], None]


def replay(policy: Policy, pieces: Iterable[Piece], poll: int = 0) -> Result:
    """With `poll`, hits reach the policy only as counts, after every `poll` requests."""
    if policy.timed or policy.options.delay > 1:
        from rulecache.simulation.delayed import replay_delayed

        return replay_delayed(policy, pieces, poll)
    only_misses = type(policy).hit is Policy.hit and not policy.serves_by_fetching
    result = drive(policy, pieces, poll, _serve_misses if only_misses else _serve, wait=lambda steps: None)
    result.latency = result.misses
    return result


def drive(
    policy: Policy, pieces: Iterable[Piece], poll: int, serve: Serve, wait: Callable[[int], None]
) -> Result:
    """What every replay shares: updates, polling, and counting the changes to the cache."""
    result = Result(policy.name, policy.capacity, policy.alpha)
    period = poll or DEFAULT_PERIOD
    unseen: Counter[int] = Counter()
    held = len(policy.cached)
    changes = rewrites = 0
    for piece in pieces:
        start = time.perf_counter()
        if isinstance(piece, Update):
            policy.update(piece.entry)
            rewrites += piece.entry in policy.cached
        elif isinstance(piece, Idle):
            wait(piece.steps)
        else:
            at = 0
            while at < len(piece):
                run = piece[at : at + period - result.requests % period]
                at += len(run)
                serve(policy, run, result, unseen if poll else None)
                if result.requests % period == 0:
                    _report_hits(policy, unseen)
        changes += len(policy.changed)
        policy.changed.clear()
        result.seconds += time.perf_counter() - start
    result.evictions = (changes - len(policy.cached) + held) // 2
    result.installs = changes - result.evictions + rewrites
    result.extras.update(policy.report())
    return result


def _serve(policy: Policy, requests: list[int], result: Result, unseen: Counter[int] | None) -> None:
    """The simulator's inner loop."""
    cached, miss, fetching = policy.cached, policy.miss, policy.serves_by_fetching
    hits: list[int] = []
    hit = policy.hit if unseen is None else hits.append
    misses = fetched = 0
    for entry in requests:
        if entry in cached:
            hit(entry)
        else:
            misses += 1
            if entry != UNMATCHED:
                miss(entry)
                if fetching and entry in cached:
                    fetched += 1
    if unseen is not None:
        unseen.update(hits)
    result.requests += len(requests)
    result.misses += misses
    result.bypasses += misses - fetched


def _serve_misses(policy: Policy, requests: list[int], result: Result, _: Counter[int] | None) -> None:
    """`_serve` for a policy that ignores hits, with the loop in C."""
    matched = [entry for entry in requests if entry != UNMATCHED] if UNMATCHED in requests else requests
    counter = count(1)
    policy.misses(compress(filterfalse(policy.cached.__contains__, matched), counter))
    misses = next(counter) - 1 + len(requests) - len(matched)
    result.requests += len(requests)
    result.misses += misses
    result.bypasses += misses


def _report_hits(policy: Policy, unseen: Counter[int]) -> None:
    for entry, hits in unseen.items():
        if entry in policy.cached:
            policy.hit(entry, hits)
    unseen.clear()
    policy.polled()
