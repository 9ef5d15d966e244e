"""Cover entries: an entry's match, with actions that send its packets down the miss path.

A cover depends on nothing, and may stand in for its entry as a dependency. Covers are numbered below
UNMATCHED, so no request ever names one and none is ever hit.
"""

from __future__ import annotations


def cover_of(entry: int) -> int:
    return -2 - entry


def is_cover(entry: int) -> bool:
    return entry < -1


def covered(entry: int) -> int:
    """The entry that a cover stands in for; any other entry itself."""
    return -2 - entry if entry < -1 else entry
