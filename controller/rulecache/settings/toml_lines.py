"""Where each key of a TOML text stands, found in one pass. `tomllib` gives values, but no positions."""

from __future__ import annotations

import re
from collections.abc import Callable

KeyPath = tuple[str, ...]

_TOKEN = re.compile(
    r"""
      \#[^\n]*
    | "{3} (?:\\.|[^\\])*? "{3,5} | '{3} .*? '{3,5}
    | " (?:\\.|[^"\\])* " | ' [^']* '
    | [\w-]+
    | [\[\]{}=,\n]
    """,
    re.VERBOSE | re.DOTALL,
)


def key_lines(text: str, read_string: Callable[[str], str]) -> dict[KeyPath, int]:
    """The first line of every key, by its full path. A list's strings count as keys under it.

    The text must be valid TOML. `read_string` gives the value of a quoted string.
    """
    lines: dict[KeyPath, int] = {}
    around: list[tuple[str, KeyPath]] = []  # the open lists and inline tables
    table: KeyPath = ()
    path: KeyPath = ()
    line, in_value = 1, False
    for token in _TOKEN.findall(text):
        if token == "\n":
            if not around:
                path, in_value = table, False
        elif token == "=":
            in_value = True
        elif token in "[{" and in_value:
            around.append((token, path))
            in_value = token == "["
        elif token == "[":
            path = ()
        elif token in "]}" and around:
            path, in_value = around.pop()[1], True
        elif token == "]":
            table = path
        elif token == ",":
            path, in_value = around[-1][1], around[-1][0] == "["
        elif token[0] != "#" and (not in_value or (around and around[-1][0] == "[")):
            named = (*path, read_string(token) if token[0] in "\"'" else token)
            lines.setdefault(named, line)
            path = path if in_value else named
        line += token.count("\n")
    return lines
