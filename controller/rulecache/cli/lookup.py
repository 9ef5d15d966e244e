"""`rulecache lookup`: what the full table does with each packet of a trace."""

from __future__ import annotations

import json
import sys
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import click

from rulecache.cli.options import TABLE_FLAGS, file_option, json_option, with_settings
from rulecache.cli.reports import warn
from rulecache.errors import InputError
from rulecache.settings.options import Settings

if TYPE_CHECKING:
    from rulecache.table.full import FullTable


class _Answer(NamedTuple):
    line: int | None
    actions: str
    next_hop: str
    pinned: bool

    def as_json(self) -> str:
        always = ("line", "actions")
        return json.dumps({key: value for key, value in self._asdict().items() if value or key in always})

    def as_text(self) -> str:
        place = "pinned" if self.pinned else "unmatched" if self.line is None else f"line {self.line}"
        via = f" (next hop {self.next_hop})" if self.next_hop not in ("", self.actions) else ""
        return f"{place}: {self.actions}{via}" if self.actions else place


@click.command("lookup")
@with_settings(*TABLE_FLAGS)
@file_option(
    "--trace", "CSV with any of time,in_port,src,dst,proto,sport,dport, or a ClassBench trace.", required=True
)
@json_option
def command(settings: Settings, trace: str, as_json: bool) -> None:
    """Print the winning rule's line and actions for each packet of a trace.

    A route that has no actions shows its next hop. With --json each packet is one object on one line.

    \b
    Example:
      printf 'dst\\n198.18.1.7\\n' | rulecache lookup rules/routes.txt --trace -
    """
    from rulecache.formats.traces.packets import read_trace
    from rulecache.settings.loading import load_table

    if trace == settings.rules == "-":
        raise InputError("the rules and the trace cannot both come from standard input")
    full, _, warnings = load_table(settings, need_actions=False)
    warn(*warnings)

    @lru_cache(maxsize=1 << 16)  # traffic repeats itself
    def describe(header: bytes) -> str:
        answer = _answer(full, header)
        return (answer.as_json() if as_json else answer.as_text()) + "\n"

    try:
        sys.stdout.writelines(map(describe, read_trace(trace)))
    finally:
        sys.stdout.flush()  # so that an error stands after the answers before it


def _answer(full: FullTable, header: bytes) -> _Answer:
    from rulecache.formats.flows.writing import actions_text
    from rulecache.table.base import UNMATCHED

    for table in (full.pinned, full.table):
        entry = table.lookup(header)
        if entry != UNMATCHED:
            actions, label = table.outcome(entry)
            pinned = table is full.pinned
            text = label if actions is None else actions_text(actions)
            return _Answer(None if pinned else table.line(entry), text, label, pinned)
    return _Answer(None, actions_text(full.default), "", False)
