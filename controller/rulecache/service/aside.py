"""Long work beside the miss path, in one interpreter."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextvars import copy_context
from importlib import import_module
from typing import TypeVar, cast

from rulecache.settings.loading import without_collector

T = TypeVar("T")

# The miss path gives the interpreter up at each system call, and by default waits 5 ms to get it back.
_TURN_SECONDS = 0.0005


def aside(work: Callable[[], T]) -> T:
    """Do `work` on a real thread while the caller waits. It must take no lock and log nothing.

    Under Ryu all threads are green, and one that computes or waits for the disk would stop the others.
    """
    sys.setswitchinterval(_TURN_SECONDS)  # it stays so, for another table's work may outlast this
    patcher = sys.modules.get("eventlet.patcher")
    with without_collector():
        if patcher and patcher.is_monkey_patched("thread"):
            return cast(T, import_module("eventlet.tpool").execute(copy_context().run, work))
        return work()
