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
from typing import TYPE_CHECKING

from rulecache.service.aside import aside
from rulecache.settings.loading import without_collector
from rulecache.table.base import Table
from rulecache.table.full import FullTable

if TYPE_CHECKING:
    from rulecache.openflow.switch import Switch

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
    """Switches that have left. They are kept for their counters, and must not keep a table alive."""

    def __init__(self) -> None:
        self._switches: weakref.WeakSet[Switch] = weakref.WeakSet()
        self._tables = 0

    def note(self, switches: Iterable[Switch]) -> None:
        """Connected ones too: one that reconnects leaves its old self behind, frozen and unnamed."""
        self._switches.update(switches)

    def among(self, connected: Iterable[Switch]) -> set[Switch]:
        return set(self._switches).difference(connected)

    def thaw_if_due(self, known: int) -> None:
        self._tables += 1
        if self._tables + len(self._switches) - known >= _THAW_AFTER:
            self._tables = 0
            _thaw()


def move_on(switch: Switch, full: FullTable) -> None:
    switch.cache.use_table(full)
    switch.installer.table = switch.cache.entries


def _thaw() -> None:
    gc.unfreeze()
    gc.collect()
    gc.freeze()
