"""What routers' listings share: several tables, several routes to a prefix, several next hops to a route.

Always: one table is read, the best route to each prefix wins, and it keeps one next hop. A route that a
cache cannot reproduce is an error only in the table that is read.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.formats.routes.common import NextHops, check_size
from rulecache.formats.text import values
from rulecache.formats.text.report import Report, quote
from rulecache.table import prefix
from rulecache.table.actions import DROP, Outcome
from rulecache.table.bulk import Segmented, pieces
from rulecache.table.rules import Routes

# A terminal's capture ends with the router's prompt, and may hold the commands typed at it.
PROMPT = re.compile(r"[a-z][\w./:@()-]*[#>] ?(sh(ow?)? .*)?", re.IGNORECASE)
_LINK_LOCAL = re.compile(r"fe[89ab][0-9a-f]:")
_TABLES_SHOWN = 10
_DROPPED = Outcome(DROP)


class Hop(NamedTuple):
    gateway: str = ""
    device: str = ""
    drops: bool = False


DROPS = Hop(drops=True)


@dataclass
class Route:
    line: int
    prefix: int
    table: str
    rank: tuple[int, ...] = ()  # the lowest wins, and of equals the first
    hops: list[Hop] = field(default_factory=list)
    fault: str = ""  # why a cache cannot reproduce it


def via(gateway: str, device: str = "") -> Hop:
    return Hop(values.standard_address(gateway), device)


def read_rows(rows: Iterable[tuple[int, str]], report: Report, add: Callable[[int, str], None]) -> None:
    for number, row in rows:
        try:
            add(number, row)
        except InputError as error:
            if error.source:  # the report has stopped the reading
                raise
            report.error(number, error.cause)


class Listing:
    """`usual` names the tables that are read when none is chosen."""

    def __init__(self, report: Report, usual: Collection[str], chosen: str | None = None) -> None:
        self._report = report
        self._usual = usual
        self._chosen = chosen or report.choices.table
        self._routes: list[Route] = []

    def add(self, route: Route) -> Route:
        """The route may still gain next hops."""
        self._routes.append(route)
        check_size(self._routes, self._report)
        return route

    def finish(self) -> Routes:
        best = self._best(self._tables())
        routes, next_hops = Routes(Segmented(), Segmented()), NextHops()
        ambiguous = self._on_several_links(best.values())
        for route in best.values():
            gateway, device, drops = route.hops[0]
            label = f"{gateway}%{device}" if gateway in ambiguous and device else gateway or device
            try:
                routes.outcomes[route.prefix] = _DROPPED if drops else next_hops[label]
            except InputError as error:
                self._report.error(route.line, error.cause)
                continue
            routes.lines[route.prefix] = route.line
            if len(route.hops) > 1 and (count := len(set(route.hops))) > 1:
                kept = f"{prefix.to_text(route.prefix)} uses only {label or 'drop'} of its {count} next hops"
                self._report.warn(route.line, "multipath", kept)
        held = list(pieces(self._routes))  # freeing them all at once would hold misses up
        self._routes, best = [], Segmented()
        while held:
            held.pop()
        return routes

    def _tables(self) -> set[str]:
        sizes = Counter(route.table for route in self._routes)
        if self._chosen is not None:
            tables = {name for name in sizes if name == self._chosen}
            tables = tables or {name for name in sizes if name.lower() == self._chosen.lower()}
            if sizes and not tables:
                self._report.stop(None, f"no table {quote(self._chosen)}; the file holds {_describe(sizes)}")
            return tables
        if len(sizes) <= 1:
            return set(sizes)
        tables = {name for name in sizes if name.lower() in self._usual}
        if not tables:
            self._report.stop(None, f"the file holds several tables: {_describe(sizes)}; choose with --table")
        if others := {name: size for name, size in sizes.items() if name not in tables}:
            self._report.warn(None, "tables left out", f"{_describe(others)}; --table chooses one")
        return tables

    def _best(self, tables: set[str]) -> Segmented[Route]:
        best: Segmented[Route] = Segmented()
        for route in self._routes:
            if route.table not in tables:
                continue
            if route.fault or not route.hops:
                self._report.error(route.line, route.fault or "the route has no next hop; is it cut off?")
                continue
            rival = best.setdefault(route.prefix, route)
            if route.rank < rival.rank:
                best[route.prefix] = route
            elif route.rank == rival.rank and route.hops != rival.hops:
                lost = f"{prefix.to_text(route.prefix)} keeps the earlier one, of line {rival.line}"
                self._report.warn(route.line, "equally good routes", lost)
        return best

    def _on_several_links(self, routes: Iterable[Route]) -> set[str]:
        """fe80::1 on two links is two routers, which must not share a label."""
        hops = {route.hops[0] for route in routes}
        links = Counter(hop.gateway for hop in hops if _LINK_LOCAL.match(hop.gateway))
        found = {gateway for gateway, count in links.items() if count > 1}
        for gateway in sorted(found):
            self._report.warn(None, "one gateway on several links", f"its labels are {gateway}%DEVICE")
        return found


def _describe(sizes: dict[str, int]) -> str:
    each = [f"{quote(name)} ({size:,} route{'s' * (size != 1)})" for name, size in sizes.items()]
    return ", ".join(each[:_TABLES_SHOWN]) + ", ..." * (len(each) > _TABLES_SHOWN)
