"""Routes from a spreadsheet: CSV or TSV whose header row names the columns, in any order."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile

from rulecache.errors import InputError
from rulecache.formats.reader import may_be_title
from rulecache.formats.routes.common import NextHops, parse_prefix
from rulecache.formats.routes.listing import Hop, Listing, Route, read_rows
from rulecache.formats.text import values
from rulecache.formats.text.lines import Text, content, without_comment
from rulecache.formats.text.report import Report, quote
from rulecache.table.rules import Routes

# A column's role by its name, less case, space and punctuation.
_ROLES = {
    "prefix": "(ip(v[46])?|dest(ination)?|dst)?(prefix|network|net|subnet|cidr|route|address)"
    "|dest(ination)?|dst",
    "mask": "(sub)?(net)?mask|genmask|(prefix|mask)?len(gth)?|bits",
    "next hop": "(nexthop|gateway)(ip|address)?|nh|gw|via|label|target",
    "interface": "(out|egress)?(interface|port)|iface|dev(ice)?",
    "AS": "(origin)?(asn?|asnumber)|autonomoussystemnumber",
    "metric": "metric|cost",
    "table": "table|vrf",
    "remark": "comments?|notes?|description|remarks?",
    "match": "(src|source)(ip|address|prefix|network|port)?|[sd]port|(dst|destination)port|actions?",
}
_LABELS = ("next hop", "interface", "AS")  # the first that a row fills is its label
_MOST_LEADING_ROWS = 6
_DELIMITERS = "\t;,|"


def settles(rows: Sequence[str]) -> bool:
    return _find_header(rows) is not None


def recognises(row: str) -> bool:
    return _header(row) is not None


def read(text: Text, report: Report) -> Routes:
    found = _find_header([row for _, row in text.sample])
    if found is None:
        raise InputError("no header row names a prefix column", text.name)
    at, delimiter = found
    for number, row in text.sample[:at]:
        report.warn(number, "skipped as a title", quote(row))
    lines = text.lines()
    number, line = next(each for each in lines if each[0] == text.sample[at][0])
    sheet = _Sheet(number, without_comment(line), delimiter, report)
    read_rows(_records(lines, delimiter, sheet.width), report, sheet.add)
    return sheet.listing.finish()


def _find_header(rows: Sequence[str]) -> tuple[int, str] | None:
    """Its row and delimiter. A title may look like a header, but the rows below it have no such cells."""
    for at in reversed(range(len(list(takewhile(_is_words, rows[:_MOST_LEADING_ROWS]))))):
        delimiter = _header(rows[at])
        if delimiter and (
            any(delimiter in row for row in rows[at + 1 :])
            or sum(_role(name) is not None for name in rows[at].split(delimiter)) > 1
        ):
            return at, delimiter
    return None


def _role(name: str) -> str | None:
    word = re.sub(r"\(.*\)|[\W_]", "", name[:80].lower())
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, word)), None)


def _is_words(row: str) -> bool:
    return may_be_title(row.replace("|", ","))


def _header(row: str) -> str | None:
    """The delimiter, if this is a header row."""
    if not _is_words(row):
        return None
    for delimiter in _DELIMITERS:
        names = row.split(delimiter, 200)
        if len(names) > 1 and "prefix" in map(_role, names):
            return delimiter
    return None


def _records(lines: Iterator[tuple[int, str]], delimiter: str, width: int) -> Iterator[tuple[int, str]]:
    """Rows with their empty cells kept. A quoted cell may span lines."""
    opens = re.compile(rf'(?:^|[{delimiter}]) *"(?:[^"]|"")*$')
    for number, line in lines:
        # "#" and ";" start a comment, unless they begin a full row: an empty first cell, or a cell like "#3".
        full = line.count(delimiter) >= width - 1 and (line[:1] == delimiter or line[1:2].isdigit())
        if not content(line.lstrip(";#") if full else line):
            continue
        parts, is_open = [line], bool(line.count('"') % 2 and opens.search(line))
        while is_open and (further := next(lines, None)):
            parts.append(further[1])
            is_open = further[1].count('"') % 2 == 0
        yield number, " ".join(parts)


class _Sheet:
    def __init__(self, number: int, header: str, delimiter: str, report: Report) -> None:
        self.listing = Listing(report, ["", "main", "default"])
        self._report = report
        self._delimiter = delimiter
        self._next_hops = NextHops()
        self._columns: dict[str, int] = {}
        try:
            self._names = self._cells(header)
            self._assign_roles(number)
        except InputError as error:
            report.stop(number, error.cause)
        self.width = len(self._names)

    def _assign_roles(self, number: int) -> None:
        names, columns = self._names, self._columns
        roles = [_role(name) for name in names]
        named = [at for at, name in enumerate(names) if name]
        if len(named) == 2 and roles[named[0]] == "prefix" and roles[named[1]] is None:
            roles[named[1]] = "next hop"  # as in a list without a header
        for at, role in enumerate(roles):
            if role == "match":
                raise InputError(f"column {quote(names[at])}: a route has only a destination and a next hop")
            if role and role != "remark" and columns.setdefault(role, at) != at:
                both = f"{quote(names[columns[role]])} and {quote(names[at])}"
                raise InputError(f"columns {both} could each be the {role}; rename one")
        if "prefix" not in columns:
            raise InputError("no column is named as the prefix")
        if unused := [quote(names[at]) for at in named if at not in columns.values()]:
            self._report.warn(number, "columns not used", ", ".join(unused))

    def _cells(self, row: str) -> list[str]:
        try:
            cells = next(
                csv.reader([row.rstrip(" ")], delimiter=self._delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error as error:
            raise InputError(f"the row's quotes do not pair up ({error})") from None
        return [cell.strip() for cell in cells]

    def add(self, number: int, row: str) -> None:
        bare = without_comment(row)
        cells = self._cells(bare if '"' not in row and bare.count(self._delimiter) >= self.width - 1 else row)
        if cells == self._names:  # the header again, in joined files
            return
        if any(cells[self.width :]) or len(cells) <= max(self._columns.values()):
            raise InputError(f"the row has {len(cells)} cells, and the header {self.width}")
        said = {role: cells[at] for role, at in self._columns.items()}
        network = said["prefix"]
        if not network:
            raise InputError("the row has no prefix")
        if mask := said.get("mask", "").lstrip("/"):
            if "/" in network and self._prefix(number, network) != self._prefix(number, network, mask):
                raise InputError(f"the mask {quote(mask)} disagrees with {quote(network)}")
        elif "mask" in said and "/" not in network:
            raise InputError(f"{quote(network)} has no mask")
        metric = values.parse_number(said.get("metric") or "0", "the metric", 2**32 - 1)
        labels = [said[role] for role in _LABELS if said.get(role)]
        # Routers write an unspecified gateway for a route on the link itself.
        label = next((each for each in labels if each.lower() not in ("0.0.0.0", "::", "*", "on-link")), "")
        label = self._next_hops[label or "".join(labels[:1])].label
        packed, table = self._prefix(number, network, mask), said.get("table", "")
        self.listing.add(Route(number, packed, table, (metric,), [Hop(device=label)]))

    def _prefix(self, number: int, network: str, mask: str = "") -> int:
        if network.lower() == "default":
            raise InputError("write the default route as 0.0.0.0/0 or ::/0")
        return parse_prefix(f"{network.partition('/')[0]}/{mask}" if mask else network, number, self._report)
