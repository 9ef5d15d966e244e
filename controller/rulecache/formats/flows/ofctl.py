"""Flow files, as `ovs-ofctl add-flows` takes them and `ovs-ofctl dump-flows` prints them."""

from __future__ import annotations

import re

from rulecache.errors import InputError
from rulecache.formats.flows.actions import ACTION_NAMES
from rulecache.formats.flows.match import MATCH_NAMES
from rulecache.formats.flows.table import FlowTable
from rulecache.formats.text.lines import Text, cells
from rulecache.formats.text.report import InputErrors, Report
from rulecache.table.rules import Rule

_REPLY_HEADER = re.compile(r"((NXST|OFPST)_FLOW reply|stats_reply)\b[^,]*", re.IGNORECASE)
_TABLE = re.compile(r'(?<![^\s,])table(?:_id)?\s*[=:]\s*("[^"]+"|[\w.-]+)(?![^\s,])', re.IGNORECASE)
_ACTIONS = re.compile(r"\bactions?\s*=", re.IGNORECASE)
_BEFORE_COMMENT = re.compile(r'^(?:"[^"]*"|[^#])*')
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
    table = FlowTable(report)
    promised = 0  # the line of the last reply header, if it says that another reply follows
    for number, row in text.rows():
        if _REPLY_HEADER.fullmatch(row):
            promised = number if "[more]" in row.lower() else 0
            continue
        flow = _BEFORE_COMMENT.findall(row)[0] if "#" in row else row
        found = _TABLE.search(flow)
        if found and not _ACTIONS.search(flow, 0, found.start()):
            name, flow = found[1].strip('"'), flow[: found.start()] + flow[found.end() :]
        else:
            name = "0"
        if table.takes(name.lstrip("0") or "0" if name.isdigit() else name):
            try:
                table.add(number, flow)
            except InputErrors:
                raise
            except InputError as error:
                table.error(number, error.cause)
    if promised:
        table.error(promised, "the dump is truncated: this reply says that more follows, and none does")
    return table.rules()
