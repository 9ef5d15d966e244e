"""An edge list: `a b` says that a depends on b, and a name alone is an item that may depend on nothing."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.formats.text import limits
from rulecache.formats.text.lines import Text, content
from rulecache.formats.text.report import Report, quote
from rulecache.formats.text.source import open_source
from rulecache.formats.traces.names import DELIMITERS, checked_name, split_row, unquoted
from rulecache.table.graph import Graph
from rulecache.table.graph.listed import CycleError, graph_of

_HEADERS = [("from", "to"), ("source", "target"), ("src", "dst"), ("parent", "child")] + [
    (item, needed)
    for item in ("item", "entry", "name", "dependent")
    for needed in ("dependson", "dependency", "needs")
]
_TOP_ROWS = 4  # titles, and the header
_NAMES_SHOWN = 8


class EdgeList(NamedTuple):
    graph: Graph
    names: list[str]  # an entry is its place here
    needs: dict[int, list[int]]


def read_edges(path: str | os.PathLike[str]) -> EdgeList:
    numbers: dict[str, int] = {}
    lines: dict[tuple[int, int], int] = {}
    with open_source(path) as source:
        text, report = Text(source), Report(source.name)
        delimiter, step = _find_layout(text)
        for line, raw in text.lines():
            # Unlike `text.rows`, this keeps a row that starts with a semicolon: here it ends an empty cell.
            if not (row := content(raw.lstrip("; \t"))):
                continue
            try:
                entries = [numbers.setdefault(name, len(numbers)) for name in _names(row, delimiter)[::step]]
            except InputError as error:
                report.error(line, error.cause)
                continue
            if len(entries) == 2:
                lines.setdefault((entries[0], entries[1]), line)
            if max(len(numbers), len(lines)) > limits.ROUTES:
                report.stop(line, f"more items or edges than the limit of {limits.ROUTES:,}")
    report.raise_errors()
    if not numbers:
        raise InputError("the file holds no items", source.name)
    names = list(numbers)
    needs: dict[int, list[int]] = {entry: [] for entry in numbers.values()}
    for entry, other in lines:
        needs[entry].append(other)
    try:
        return EdgeList(graph_of(needs, names), names, needs)
    except CycleError as error:
        raise _cycle_error(error.cycle, names, lines, source.name) from None


def _find_layout(text: Text) -> tuple[str, int]:
    """The delimiter, and -1 if the header has the columns the other way round. It is taken off `text`."""
    text.skip_excel_hint()
    rows = [row for _, row in text.sample]
    counts = {mark: sum(mark in unquoted(row) for row in rows) for mark in DELIMITERS}
    delimiter = max(counts, key=counts.__getitem__) if any(counts.values()) else " "
    for at, row in enumerate(rows[:_TOP_ROWS]):
        words = tuple(filter(None, (re.sub(r'[ _"-]', "", part) for part in row.lower().split(delimiter))))
        if words in _HEADERS or words[::-1] in _HEADERS:
            text.skip_rows(at + 1)
            return delimiter, 1 if words in _HEADERS else -1
        if delimiter == " " or len(words) > 1:  # no title, so no header can follow
            break
    return delimiter, 1


def _names(row: str, usual: str) -> list[str]:
    row = row.removesuffix(" {}")  # as networkx writes an edge
    bare = unquoted(row)
    if '"' in bare:
        raise InputError(f"a quote is not closed in {quote(row)}")
    delimiter = next((mark for mark in usual.strip(" ") + DELIMITERS if mark in bare), " ")
    if delimiter == " " and usual not in " \t" and " " in bare:
        if usual not in row:
            raise InputError(f"is {quote(row)} one name or two? Quote it, or part them with {usual!r}")
        delimiter = usual
    names = [name for name in split_row(row.strip(DELIMITERS + " "), delimiter) if name]
    if len(names) == 3 and names[1] == "->":
        del names[1]
    if len(names) > 2:
        raise InputError(f"expected an item and one that it depends on, not {len(names)} names: {quote(row)}")
    return list(map(checked_name, names))


def _cycle_error(
    cycle: list[int], names: list[str], lines: dict[tuple[int, int], int], source: str
) -> InputError:
    """Told from the line that closes the cycle."""
    places = [lines[edge] for edge in zip(cycle, cycle[1:] + cycle[:1])]
    start = places.index(max(places))
    walk = [quote(names[entry]) for entry in cycle[start:] + cycle[: start + 1]]
    if len(walk) > _NAMES_SHOWN:
        walk[_NAMES_SHOWN - 2 : -1] = [f"({len(walk) - _NAMES_SHOWN + 1:,} more)"]
    return InputError(f"the dependencies form a cycle: {' -> '.join(walk)}", source, places[start])
