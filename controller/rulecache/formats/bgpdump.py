"""Routing tables as `bgpdump -m` prints them. The shortest AS path wins, and of equals the earliest.

TABLE_DUMP2|time|B|peer|peer AS|prefix|AS path|origin|next hop|...
"""

from __future__ import annotations

import re

from rulecache.errors import InputError
from rulecache.formats.report import Report, quote
from rulecache.formats.routes import NextHops, check_size, parse_prefix
from rulecache.formats.text import Text
from rulecache.table.rules import Routes

# The column of the AS path. ADD-PATH puts a path identifier before it.
_PATH_COLUMN = {"TABLE_DUMP": 6, "TABLE_DUMP2": 6, "TABLE_DUMP_V2": 6, "TABLE_DUMP2_AP": 7}
_PREFIX_COLUMN = 5
_START = re.compile(r"(TABLE_DUMP|BGP4MP)\w*\s*\|", re.IGNORECASE)
_AS_PATH = re.compile(r"[0-9.,{}()\[\] ]*")
_AS_SET = re.compile(r"\{[^{}]*\}")
_CONFEDERATION = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def recognises(row: str) -> bool:
    return _START.match(row) is not None


def read(text: Text, report: Report) -> Routes:
    routes, next_hops = Routes(), NextHops()
    shortest: dict[int, int] = {}
    last_network, packed = None, 0
    for number, row in text.rows():
        if row[:6].upper() == "BGP4MP":
            report.stop(number, "these are BGP updates, not a table; give a RIB dump (TABLE_DUMP lines)")
        try:
            network, path, next_hop = _columns(row)
            if network != last_network:  # a prefix's paths stand together
                packed, last_network = parse_prefix(network, number, report), network
            length, outcome = _path_length(path), next_hops[next_hop]
        except InputError as error:
            report.error(number, error.cause)
            continue
        if length < shortest.get(packed, length + 1):
            shortest[packed], routes.outcomes[packed], routes.lines[packed] = length, outcome, number
            check_size(routes, report)
    return routes


def _columns(row: str) -> tuple[str, str, str]:
    """The prefix, the AS path and the next hop."""
    columns = row.split("|")
    path = _PATH_COLUMN.get(columns[0].strip().upper())
    if path is None:
        raise InputError(f"expected a TABLE_DUMP or TABLE_DUMP2 line, not {quote(row)}")
    # A column must follow the next hop: otherwise the address itself may be cut short.
    if len(columns) <= path + 3:
        raise InputError("the line is cut off before the end of its next hop")
    return columns[_PREFIX_COLUMN].strip(), columns[path], columns[path + 2].strip()


def _path_length(path: str) -> int:
    """As BGP counts it: a set is one hop (RFC 4271), and hops inside a confederation are none (RFC 5065)."""
    if not path.replace(" ", "").isdigit():
        if not _AS_PATH.fullmatch(path):
            raise InputError(f"{quote(path)} is not an AS path")
        path = _AS_SET.sub(" set ", _CONFEDERATION.sub(" ", path))
    return len(path.split())
