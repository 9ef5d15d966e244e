"""Traffic from a trace file. Memory holds one piece of it at a time, and the names of its items."""

from __future__ import annotations

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Generic, TypeVar

from rulecache.errors import InputError
from rulecache.formats.text import limits
from rulecache.formats.text.source import source_name
from rulecache.formats.traces.edges import EdgeList
from rulecache.formats.traces.items import read_items
from rulecache.formats.traces.packets import read_trace
from rulecache.simulation.requests import Idle, Lookup, Piece, Traffic, Update
from rulecache.table.base import Table
from rulecache.table.fields import FIELDS
from rulecache.table.graph.listed import graph_of
from rulecache.table.routes import RouteTable

T = TypeVar("T")

_PIECE = 16_384
_ROUTED_BY = FIELDS["eth_type"].bits | FIELDS["ipv6_dst"].bits


def is_stream(path: str) -> bool:
    """Whether it can be read only once, and only by this process: standard input, or a pipe."""
    return path == "-" or (os.path.exists(path) and not os.path.isfile(path))


class PacketTrace(Traffic):
    """A file is read anew for each replay. A stream is kept on disk."""

    graph: Table

    def __init__(self, path: str, table: Table, limit: int | None) -> None:
        self.graph = table
        self._path = path
        self._limit = limit
        self._kept = _Spool(self._read()) if is_stream(path) else None
        if self._kept is None:
            next(self._read(1), None)  # a file that is no trace should fail before any run starts

    def _read(self, size: int = _PIECE) -> Iterator[list[bytes]]:
        matched = _ROUTED_BY if isinstance(self.graph, RouteTable) else -1
        headers = islice(read_trace(self._path, matched), self._limit)
        piece = list(islice(headers, size))
        if not piece:
            raise InputError("the file holds no packets", source_name(self._path))
        while piece:
            yield piece
            piece = list(islice(headers, size))

    def pieces(self, lookup: Lookup | None = None) -> Iterator[Piece]:
        find = lru_cache(maxsize=1 << 16)(lookup or self.graph.lookup)  # traffic repeats itself
        for headers in self._kept or self._read():
            yield list(map(find, headers))


class ItemTrace(Traffic):
    """Read once, since the graph must know every name, and kept on disk as numbers."""

    length: int

    def __init__(self, path: str, edges: EdgeList | None, limit: int | None) -> None:
        self.length = 0
        numbers = {} if edges is None else {name: number for number, name in enumerate(edges.names)}
        self._kept = _Spool(self._number(path, numbers, limit))
        if not self.length:
            raise InputError("the file holds no requests", source_name(path))
        needs = {} if edges is None else edges.needs
        self.graph = graph_of({number: needs.get(number, ()) for number in numbers.values()}, list(numbers))

    def _number(self, path: str, numbers: dict[str, int], limit: int | None) -> Iterator[Piece]:
        run: list[int] = []
        for line, idle, name, update in read_items(path):
            entry = numbers.setdefault(name, len(numbers))
            if entry >= limits.ROUTES:
                raise InputError(f"more items than the limit of {limits.ROUTES:,}", source_name(path), line)
            if run and (idle or update or len(run) == _PIECE):
                yield run
                run = []
            if idle:
                yield Idle(idle)
            if update:
                yield Update(entry)
                continue
            run.append(entry)
            self.length += 1
            if self.length == limit:
                break
        if run:
            yield run

    def pieces(self, lookup: Lookup | None = None) -> Iterator[Piece]:
        return iter(self._kept)


class _Spool(Generic[T]):
    """Values in a nameless temporary file, which several iterators may read at once."""

    def __init__(self, values: Iterable[T]) -> None:
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
            weakref.finalize(self, self._file.close)
            for value in values:
                pickle.dump(value, self._file)
            self._file.flush()
        except OSError as error:
            raise InputError(f"cannot keep the trace in a temporary file (see TMPDIR): {error}") from None
        self._end = self._file.tell()

    def __iter__(self) -> Iterator[T]:
        at = 0
        while at < self._end:
            self._file.seek(at)
            value = pickle.load(self._file)
            at = self._file.tell()
            yield value
