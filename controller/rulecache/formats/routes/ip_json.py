"""Linux routing tables as `ip -json route` prints them. Lists may follow one another, as IPv4 and IPv6."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence

from rulecache.errors import InputError
from rulecache.formats.routes.linux import REFUSED, KernelRoutes, Words
from rulecache.formats.text.lines import Text
from rulecache.formats.text.report import Report, quote
from rulecache.table.rules import Routes

_DESTINATION = re.compile(r'"dst"\s*:\s*"', re.IGNORECASE)
_OPENING = re.compile(r"\[\s*[{\]]?")
_SPACE = re.compile(r"\s*")
_KEYWORDS = {key: key for key in ("type", "dst", "dev", "table", "metric", "pref")}
_KEYWORDS.update(gateway="via", prefsrc="src")
_WITHOUT_EFFECT = re.compile(
    "protocol|scope|metrics|weight|nhid|nh_info|expires|error|flow|realms?|ttl-propagate|cache|used|users|age"
)


def settles(rows: Sequence[str]) -> bool:
    return any(map(_DESTINATION.search, rows)) and any(map(_OPENING.match, rows))


def recognises(row: str) -> bool:
    return bool(_DESTINATION.search(row) or _OPENING.fullmatch(row))


def read(text: Text, report: Report) -> Routes:
    routes = KernelRoutes(report)
    for index, (line, item) in enumerate(_items(_whole(text), report), 1):
        try:
            words = _words(line, item)
            if "dst" not in words.values:
                raise InputError('it has no "dst"')
            routes.add(words)
        except InputError as error:
            if error.source:
                raise
            report.error(line, f"route {index}: {error.cause}")
    return routes.finish()


def _whole(text: Text) -> str:
    """Without comments, and with each row on its own line still."""
    parts, line = [], 1
    for number, row in text.rows():
        parts += ["\n" * (number - line), row]
        line = number
    return "".join(parts)


def _items(text: str, report: Report) -> Iterator[tuple[int, object]]:
    """The members of each list, one at a time and with the line where each starts."""
    decoder = json.JSONDecoder()
    at, line, after = 0, 1, "]"  # `after` is the last mark passed, or "}" for any member
    while True:
        start = _SPACE.match(text, at).end()  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        mark, at = text[start : start + 1], start + 1
        if not mark:
            if after != "]":
                report.stop(line, "the JSON is cut off")
            return
        if after + mark in ("][", "[]", "},", "}]"):
            after = mark
        elif after == "]":
            report.stop(line, f"expected a JSON list of routes, not {quote(text[start : start + 80])}")
        elif after == "}":
            report.stop(line, f"not valid JSON: expected ',' or ']', not {quote(mark)}")
        else:
            try:
                item, at = decoder.raw_decode(text, start)
            except json.JSONDecodeError as error:
                report.stop(error.lineno, f"not valid JSON, or cut off: {error.msg} (column {error.colno})")
            except (RecursionError, ValueError):
                report.stop(line, "the JSON is nested too deeply, or holds too long a number")
            yield line, item
            line, after = line + text.count("\n", start, at), "}"


def _words(line: int, item: object, is_route: bool = True) -> Words:
    if not isinstance(item, dict):
        raise InputError("expected a JSON object")
    words = Words(line)
    for name, value in item.items():
        key = name.lower()
        if key in _KEYWORDS and type(value) in (str, int):
            words.values[_KEYWORDS[key]] = str(value)
        elif key == "flags" and isinstance(value, list):
            words.values.update({flag: "" for flag in ("dead", "linkdown") if flag in value})
        elif key == "via" and isinstance(value, dict):
            words.values.update(via=str(value.get("host", "")), family=str(value.get("family", "")))
        elif key == "nexthops" and isinstance(value, list) and is_route:
            words.next_hops = [_words(line, each, False) for each in value]
        elif key in REFUSED:
            words.values[key] = ""
        elif not _WITHOUT_EFFECT.fullmatch(key) and not item.keys() & REFUSED.keys():
            raise InputError(f"the key {quote(name)} is unknown, or its value is of the wrong kind")
    return words
