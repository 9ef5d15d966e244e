"""Lists of changes: `A PREFIX [NEXT_HOP]` announces a route, and `W PREFIX` withdraws it."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rulecache.errors import InputError
from rulecache.formats.routes.common import Change, NextHops, parse_prefix
from rulecache.formats.text.lines import Text, cells, content
from rulecache.formats.text.report import Report, quote

_START = re.compile(r'"?[AW]"?[\s,;|]+"?(\d+(\.\d+){3}|[0-9a-f]*:[0-9a-f:.]+)/\d+"?([\s,;|]|$)', re.I)
_MOST_REMEMBERED = 500_000


def recognises(row: str) -> bool:
    return _START.match(row) is not None


def changes(text: Text, report: Report) -> Iterator[Change]:
    # The same few prefixes flap all day, so most lines have been seen before and need no parsing.
    seen: dict[str, Change] = {}
    next_hops = NextHops()
    for first, lines in text.blocks():
        if len(seen) > _MOST_REMEMBERED:
            seen.clear()
        for number, line in enumerate(lines, first):
            change = seen.get(line)
            if change is None:
                if not (row := content(line)):
                    continue
                try:
                    change = seen[line] = _change(number, row, next_hops, report)
                except InputError as error:
                    raise InputError(error.cause, text.name, number) from None
            yield change


def _change(number: int, row: str, next_hops: NextHops, report: Report) -> Change:
    kind, *rest = cells(row.replace("|", " ")) or [row]
    if (kind.upper(), len(rest)) not in (("A", 1), ("A", 2), ("W", 1)):
        raise InputError(f"expected 'A PREFIX [NEXT_HOP]' or 'W PREFIX', not {quote(row)}")
    if "/" not in rest[0]:
        raise InputError(f"{quote(rest[0])} has no prefix length; is the line cut off?")
    return parse_prefix(rest[0], number, report), None if kind in "Ww" else next_hops["".join(rest[1:])]
