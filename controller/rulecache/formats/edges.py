"""An edge list: `a b` says that a depends on b, and a name alone is an item that may depend on nothing."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.formats import limits
from rulecache.formats.names import DELIMITERS, checked_name, split_row
from rulecache.formats.report import Report, quote
from rulecache.formats.source import open_source
from rulecache.formats.text import Text, content
from rulecache.table.graph import Graph
from rulecache.table.listed import CycleError, graph_of

_HEADER = re.compile(
    r"sep=.?|\W*(from\W+to|source\W+target|src\W+dst|parent\W+child"
    r"|(item|entry|name|dependent)\W+(depends[ _-]?on|dependency|needs))\W*",
    re.IGNORECASE,
)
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
        while text.sample and _HEADER.fullmatch(text.sample[0][1]):
            text.skip_row()
        for line, row in _rows(text):
            try:
                entries = [numbers.setdefault(name, len(numbers)) for name in _names(row)]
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


def _rows(text: Text) -> Iterator[tuple[int, str]]:
    """Unlike `text.rows`, this keeps a row that starts with a semicolon: here it ends an empty cell."""
    for first, lines in text.blocks():
        for number, line in enumerate(lines, first):
            if row := content(line.lstrip("; \t")):
                yield number, row


def _names(row: str) -> list[str]:
    row = row.removesuffix(" {}")  # as networkx writes an edge
    bare = re.sub('"[^"]*"', "x", row).strip(DELIMITERS + " ")
    delimiter = next((mark for mark in DELIMITERS if mark in bare), " ")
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
