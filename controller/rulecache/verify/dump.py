"""Reads the saved output of `ovs-ofctl dump-flows`.

Unlike a rule file, a dump may hold anything. What is not understood is kept, and marked so.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from rulecache.errors import InputError
from rulecache.formats.flows.match import MATCH_NAMES
from rulecache.formats.flows.syntax import parse_actions, parse_flow
from rulecache.formats.text.values import parse_number
from rulecache.verify.installed import Installed

_HEADER = re.compile(r"(NXST|OFPST)_FLOW reply")
_BOOKKEEPING = re.compile(r"duration|n_\w+|\w+_(age|timeout|counts)|send_flow_rem|check_overlap|importance")
_TO_CONTROLLER = re.compile(r"(meter:\d+,)?controller(:65535)?", re.IGNORECASE)


def read_dump(path: str, table_id: int) -> list[Installed]:
    try:
        with open(path, "rb") as file:
            data = file.read()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(error.strerror or str(error), path) from None
    except UnicodeError:
        raise InputError("not text; give what `ovs-ofctl dump-flows` prints", path) from None
    return parse_dump(text.splitlines(), table_id, path)


def parse_dump(lines: Iterable[str], table_id: int, source: str) -> list[Installed]:
    flows, promised = [], 0
    for number, line in enumerate(map(str.strip, lines), 1):
        if _HEADER.match(line):
            promised = number if "[more]" in line else 0
        elif line and not line.startswith("#"):
            try:
                flows.append(_parse(line, table_id))
            except InputError as error:
                raise InputError(error.cause, source, number) from None
    if promised:
        raise InputError("the dump is truncated: this reply says that more follows", source, promised)
    return [flow for flow in flows if flow is not None]


def _parse(line: str, table_id: int) -> Installed | None:
    head, found, tail = line.partition("actions=")
    if not found:
        raise InputError("no actions=; expected a flow as `ovs-ofctl dump-flows` prints it")
    cookie, table, known, whole = 0, 0, [], True
    for term in head.replace(",", " ").split():
        name, _, value = term.partition("=")
        if name == "cookie":
            cookie = parse_number(value, name, 2**64 - 1)
        elif name == "table":
            table = parse_number(value, name, 255)
        elif name in MATCH_NAMES or name == "priority":
            known.append(term)
        elif not _BOOKKEEPING.fullmatch(name):
            whole = False
    if table != table_id:
        return None
    rule = parse_flow(",".join([*known, "actions=drop"]))
    if len(rule.matches) > 1:
        raise InputError("a port range, which no switch holds; is this a rule file?")
    match = rule.matches[0]
    if _TO_CONTROLLER.fullmatch(tail):
        return Installed(rule.priority, match, (), cookie, True, whole)
    try:
        actions = parse_actions(tail, match)
    except InputError:
        actions = None
    return Installed(rule.priority, match, actions, cookie, False, whole)
