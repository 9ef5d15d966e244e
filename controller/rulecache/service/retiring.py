"""Gives back the memory of a table that was replaced, without holding misses up.

A table in service is frozen (`gc.freeze`), or each full collection would walk it. Tables and policies
hold no reference cycles, so an old table ends with its last user and needs no collection. What would be
slow to free at once is held here beyond that, and let go in pieces.
"""

from __future__ import annotations

import gc
import threading
import time
import weakref
from collections.abc import Callable, Iterable

from rulecache.cache.cache import Cache
from rulecache.service.aside import aside
from rulecache.settings.loading import without_collector
from rulecache.table.base import Table

# Freezing also catches whatever else is alive, such as a connection. Its cycles stay until a thaw.
_THAW_AFTER = 256  # tables and departed switches
_PATIENCE_SECONDS = 90  # longer than a switch may stay silent
_POLL_SECONDS = 0.1


class Remains:
    """Made while the table is still referred to."""

    def __init__(self, table: Table) -> None:
        self._table = weakref.ref(table)
        with without_collector():
            self._free: Callable[[], None] = aside(table.remains)
            gc.freeze()  # they list every entry

    def free(self) -> None:
        """Now; or, if a slow switch or a request still uses the table, once that is over."""
        if self._table() is None:
            aside(self._free)
        else:
            threading.Thread(target=self._free_later, name="retiring", daemon=True).start()

    def _free_later(self) -> None:
        thaw_at = time.monotonic() + _PATIENCE_SECONDS
        while self._table() is not None and time.monotonic() < thaw_at:
            time.sleep(_POLL_SECONDS)
        if self._table() is not None:
            _thaw()
        if self._table() is None:
            aside(self._free)


class Departed:
    """Caches whose switches have left. They are kept for their counters, and must not keep a table alive."""

    def __init__(self) -> None:
        self._caches: weakref.WeakSet[Cache] = weakref.WeakSet()
        self._tables = 0

    def among(self, known: Iterable[Cache]) -> list[Cache]:
        """Active ones are noted too: a switch that reconnects leaves its old cache behind, frozen."""
        self._caches.update(known)
        return [cache for cache in self._caches if not cache.is_active]

    def thaw_if_due(self, known: int) -> None:
        self._tables += 1
        if self._tables + len(self._caches) - known >= _THAW_AFTER:
            self._tables = 0
            _thaw()


def _thaw() -> None:
    gc.unfreeze()
    gc.collect()
    gc.freeze()
