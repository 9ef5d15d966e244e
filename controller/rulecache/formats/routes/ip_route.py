"""Linux routing tables as `ip route` and `ip -6 route` print them, also with -d, -N and -o."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rulecache.errors import InputError, did_you_mean
from rulecache.formats.routes.linux import REFUSED, TYPES, KernelRoutes, Words
from rulecache.formats.routes.listing import read_rows
from rulecache.formats.text.lines import Text
from rulecache.formats.text.report import Report, quote
from rulecache.table.rules import Routes

_DESTINATION = r"(default|\d+\.[\d./]+|[0-9a-f]*:[0-9a-f:./]+)"
_START = re.compile(
    rf"""({"|".join(TYPES)}|\d\d?)\s+{_DESTINATION}(\s|$) | nexthop\s+(via|dev|encap)\s | default\s+via\s
       | {_DESTINATION}\s(.*\s)?(dev|proto|metric|table|nhid|nexthop)\s+\S""",
    re.IGNORECASE | re.VERBOSE,
)
_WITH_VALUE = re.compile(
    "via|dev|table|proto|scope|src|metric|pref|weight|nhid|expires|error|realms?|mtu|advmss|hoplimit|window"
    "|rtt|rttvar|rto_min|ssthresh|cwnd|initcwnd|initrwnd|reordering|features|quickack|congctl"
    "|fastopen_no_cookie|ttl-propagate"
)
_FLAGS = re.compile("onlink|linkdown|dead|pervasive|notify|(rt_)?(offload|trap)|rt_offload_failed|unresolved")
_COMMON = ["via", "dev", "table", "proto", "scope", "src", "metric", "pref", "weight", "onlink", "linkdown"]
_NEXT_HOP = re.compile(r"(?:^|\s)nexthop\s", re.IGNORECASE)


def recognises(row: str) -> bool:
    return _START.match(row) is not None


def read(text: Text, report: Report) -> Routes:
    routes = KernelRoutes(report)

    def add(number: int, row: str) -> None:
        head, *next_hops = _NEXT_HOP.split(row.replace("\\", " "))  # `ip -o` ends lines with a backslash
        words = _route(number, head.split())
        words.next_hops = [Words(number, _keywords(each.split())) for each in next_hops]
        routes.add(words)

    read_rows(_joined(text), report, add)
    return routes.finish()


def _joined(text: Text) -> Iterator[tuple[int, str]]:
    """Each route with its `nexthop` rows."""
    first, parts = 0, list[str]()
    for number, row in text.rows():
        if parts and not _NEXT_HOP.match(row):
            yield first, " ".join(parts)
            parts = []
        first = first if parts else number
        parts.append(row)
    if parts:
        yield first, " ".join(parts)


def _route(number: int, words: list[str]) -> Words:
    if not words:
        raise InputError("a next hop stands before any route")
    typed = len(words) > 1 and (words[0].lower() in TYPES or words[0].isdigit())
    kind, destination, *rest = words if typed else ["unicast", *words]
    return Words(number, {**_keywords(rest), "type": kind, "dst": destination})


def _keywords(words: list[str]) -> dict[str, str]:
    said: dict[str, str] = {}
    rest = iter(words)
    for word in rest:
        key = word.lower()
        if key in said:
            raise InputError(f"{quote(word)} stands twice in one route")
        if key in REFUSED:  # its arguments have a syntax of their own, and only the table still matters
            others = list(rest)
            return {**said, key: "", **{a: b for a, b in zip(others, others[1:]) if a == "table"}}
        if _FLAGS.fullmatch(key):
            said[key] = ""
        elif _WITH_VALUE.fullmatch(key):
            value = next(rest, "")
            if key == "via" and value.lower() in ("inet", "inet6"):
                said["family"], value = value, next(rest, "")
            elif key != "dev" and value.lower() == "lock":
                value = next(rest, "")
            if not value:
                raise InputError(f"{quote(word)} has no value; is the line cut off?")
            said[key] = value
        else:
            raise InputError(f"unknown word {quote(word)} in a route{did_you_mean(key, _COMMON)}")
    return said
