"""Cover entries: an entry's match, with actions that send its packets down the miss path.

A cover depends on nothing, and may stand in for its entry as a dependency. Covers are numbered below
UNMATCHED, so no request ever names one and none is ever hit.
"""

from __future__ import annotations

from collections.abc import Container

from rulecache.table.base import Table


def cover_of(entry: int) -> int:
    return -2 - entry


def is_cover(entry: int) -> bool:
    return entry < -1


def covered(entry: int) -> int:
    """The entry that a cover stands in for; any other entry itself."""
    return -2 - entry if entry < -1 else entry


def is_shielded(table: Table, key: int, present: Container[int]) -> bool:
    """Whether each of its dependencies is present, itself or as a cover."""
    return is_cover(key) or all(one in present or cover_of(one) in present for one in table.dependencies(key))
