"""Streams of route changes: MRT, its `bgpdump -m` text, or a list of `A PREFIX` and `W PREFIX` lines."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator

from rulecache.errors import InputError
from rulecache.formats.reader import skip_titles
from rulecache.formats.routes import update_list
from rulecache.formats.routes.bgp import bgpdump, mrt, mrt_updates
from rulecache.formats.routes.bgp.paths import Peers, best_changes
from rulecache.formats.routes.common import Change
from rulecache.formats.text.lines import Text
from rulecache.formats.text.report import Report, quote
from rulecache.formats.text.source import Source, open_source

_log = logging.getLogger(__name__)


def read_updates(path: str | os.PathLike[str], peer: str | None = None) -> Iterator[Change]:
    """Each packed prefix with its new outcome, or with None if it is withdrawn.

    The file is read as the changes are taken, so a fault raises `InputError` after the changes before it.
    Warnings are logged at the end.
    """
    with open_source(path) as source:
        report = Report(source.name)
        yield from _changes(source, peer, report)
    for warning in report.warnings():
        _log.warning("%s", warning)


def _changes(source: Source, peer: str | None, report: Report) -> Iterator[Change]:
    if mrt.recognises(source.head):
        return best_changes(mrt_updates.updates(source, report), Peers(peer), source.name)
    text = Text(source, bounded=False)
    skip_titles(text, lambda row: bgpdump.recognises(row) or update_list.recognises(row), report)
    if not text.sample:
        raise InputError("the file holds no updates", text.name)
    if any(bgpdump.recognises(row) for _, row in text.sample):
        return best_changes(bgpdump.updates(text, report), Peers(peer), source.name)
    if not any(update_list.recognises(row) for _, row in text.sample):
        number, row = text.sample[0]
        cause = f"{quote(row)} is no update; give MRT, `bgpdump -m` text, or lines of A or W and a prefix"
        raise InputError(cause, text.name, number)
    if peer is not None:
        raise InputError("a list of A and W lines names no peers to choose from", text.name)
    return update_list.changes(text, report)
