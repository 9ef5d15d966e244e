"""Streams of route changes."""

from __future__ import annotations

import os
from collections.abc import Iterator

from rulecache.formats import update_list
from rulecache.formats.source import open_source
from rulecache.formats.text import Text
from rulecache.table.actions import Outcome


def read_updates(
    path: str | os.PathLike[str], peer: str | None = None
) -> Iterator[tuple[int, Outcome | None]]:
    """Each packed prefix with its new outcome, or with None if it is withdrawn."""
    with open_source(path) as source:
        yield from update_list.changes(Text(source, bounded=False))
