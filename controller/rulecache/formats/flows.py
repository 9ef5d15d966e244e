"""Flow files, as `ovs-ofctl add-flows` takes them. The same match and priority again replaces the flow."""

from __future__ import annotations

import re
from functools import partial

from rulecache.errors import InputError
from rulecache.formats import limits
from rulecache.formats.flow_actions import ACTION_NAMES
from rulecache.formats.flow_match import MATCH_NAMES
from rulecache.formats.flow_syntax import parse_flow
from rulecache.formats.report import Report
from rulecache.formats.text import Text, cells
from rulecache.table.match import Match
from rulecache.table.rules import Rule

_REPLY_HEADER = re.compile(r"(NXST|OFPST)_FLOW reply\b[^,]*", re.IGNORECASE)
_SETTING = re.compile(r"\b(\w+)\s*=")
_WORDS = frozenset((*MATCH_NAMES, *ACTION_NAMES, "priority", "actions", "action"))


def recognises(row: str) -> bool:
    row = row.lower()
    words = [cell.partition(":")[0] for cell in cells(row)]
    return (
        not _WORDS.isdisjoint(_SETTING.findall(row))
        or _WORDS.issuperset(words)
        or _REPLY_HEADER.fullmatch(row) is not None
    )


def read(text: Text, report: Report) -> list[Rule]:
    rules: dict[tuple[int, tuple[Match, ...]], Rule] = {}
    entries = 0
    for number, row in text.rows():
        if _REPLY_HEADER.fullmatch(row):
            continue
        try:
            rule = parse_flow(row.partition("#")[0], number, partial(report.warn, number))
        except InputError as error:
            report.error(number, error.cause)
            continue
        # Sorted, so that the order in which two ranges were written makes no difference.
        key = rule.priority, tuple(sorted(rule.matches))
        replaced = rules.pop(key, None)
        rules[key] = rule
        if replaced:
            report.warn(number, "same match and priority", f"this flow replaces line {replaced.line}")
        entries += len(rule.matches)
        if entries > limits.ENTRIES:
            report.stop(number, f"the rules need more entries than the limit of {limits.ENTRIES:,}")
    return list(rules.values())
