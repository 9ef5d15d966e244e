"""Runs an experiment for several policies and capacities: here, on every core, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from multiprocessing.sharedctypes import Synchronized
from typing import NamedTuple, Union

from rulecache.errors import CannotRun, InputError
from rulecache.simulation.experiment import Experiment, OnProgress
from rulecache.simulation.result import Result

# A yardstick may find out only from the trace that it is too long. That need not cost the other results.
Answer = Union[Result, CannotRun]

_ONE_AT_A_TIME = threading.Lock()
_replayed: Synchronized[int]  # in a worker


class Run(NamedTuple):
    policy: str
    capacity: int


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def answer(experiment: Experiment, run: Run, on_progress: OnProgress = lambda _: None) -> Answer:
    try:
        return experiment.run(*run, on_progress)
    except CannotRun as reason:
        return reason


def sweep(
    experiment: Experiment, runs: Sequence[Run], jobs: int, on_progress: OnProgress, start_method: str = ""
) -> list[Answer]:
    """`on_progress` hears of the requests replayed. It must not rely on a thread, because this may fork."""
    jobs = min(jobs, len(runs))
    if jobs == 1 or experiment.reads_a_stream:
        return [answer(experiment, run, on_progress) for run in runs]

    from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
    from concurrent.futures.process import BrokenProcessPool

    # A forked worker has the table already. Elsewhere forking is unsafe, and each worker loads its own.
    context = multiprocessing.get_context(start_method or ("fork" if sys.platform == "linux" else "spawn"))
    replayed, told = context.Value("q", 0), 0
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, context, _start_worker, (replayed,)) as pool:
        futures = [pool.submit(_work, experiment, run) for run in runs]
        try:
            while True:
                done, pending = wait(futures, 0.1, FIRST_EXCEPTION)
                now = replayed.value
                on_progress(now - told)
                told = now
                for future in done:
                    future.result()
                if not pending:
                    return [future.result() for future in futures]
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            if isinstance(error, BrokenProcessPool):
                raise InputError("a worker died, perhaps for lack of memory; try fewer --jobs") from None
            raise


def _start_worker(replayed: Synchronized[int]) -> None:
    global _replayed
    _replayed = replayed
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers


def _work(experiment: Experiment, run: Run) -> Answer:
    def count(requests: int) -> None:
        with _replayed.get_lock():
            _replayed.value += requests

    return answer(experiment, run, count)


def sweep_on_cluster(
    experiment: Experiment, runs: Sequence[Run], address: str, on_done: Callable[[], None]
) -> list[Answer]:
    """The workers need rulecache, and the input files under the same paths."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            "needs the extra `dask`: ./run setup dask, or pip install '.[dask]'", "--dask"
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}", "--dask") from None
    with client:
        if not client.nthreads():
            raise InputError(f"the cluster at {address} has no workers", "--dask")
        futures = [client.submit(_work_alone, experiment, run, pure=False) for run in runs]
        for future in as_completed(futures):
            future.result()
            on_done()
        return [future.result() for future in futures]


def _work_alone(experiment: Experiment, run: Run) -> Answer:
    # A Dask worker has threads. They would gain nothing under the GIL, and they share one table's memos.
    with _ONE_AT_A_TIME:
        return answer(experiment, run)
