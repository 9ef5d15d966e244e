"""Starting and stopping the lab's daemons. Always: none of them outlives the thread that started it."""

from __future__ import annotations

import ctypes
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

PR_SET_PDEATHSIG = 1


class LabError(RuntimeError):
    """A program that the lab runs failed. The message carries what that program said."""


class RefusedError(LabError):
    """It would not take the options or the rules that it was given."""


def spawn(command: Sequence[str], env: Mapping[str, str], log: Path) -> subprocess.Popen[bytes]:
    """Start a daemon in a session of its own, so that Ctrl-C reaches only us and we stop things in order."""
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=(lambda: prctl(PR_SET_PDEATHSIG, signal.SIGKILL)) if prctl else None,
        )


def stop(process: subprocess.Popen[bytes], signum: int = signal.SIGTERM, patience: float = 10) -> int:
    """Signal the process, kill it if it lingers, and return its exit status."""
    process.send_signal(signum)
    try:
        return process.wait(patience)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


def wait_until(condition: Callable[[], object], timeout: float, interval: float = 0.02) -> bool:
    """Whether the condition came true in time."""
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(interval)
    return True
