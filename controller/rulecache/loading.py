"""From the settings to the full table: the file's rules, the pinned flows above them, the default below."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from rulecache.config import Settings
from rulecache.errors import InputError
from rulecache.formats import read_rules
from rulecache.formats.flow_syntax import parse_actions, parse_flow
from rulecache.table.build import bind_actions, build_table
from rulecache.table.fields import FIELDS, IPV4
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.wildcards import WildcardTable

T = TypeVar("T")

# Next hops serve routes, which are always IP, so their actions may include dec_ttl.
_ANY_ROUTE = Match(IPV4 << FIELDS["eth_type"].shift, FIELDS["eth_type"].bits)


class Loaded(NamedTuple):
    full: FullTable
    format: str
    warnings: list[str]


def load_table(settings: Settings, need_actions: bool) -> Loaded:
    """With `need_actions`, a rule that would be left with only a label is an error."""
    if settings.rules is None:
        raise InputError("no rule table given; name a file, or set RULECACHE_RULES")

    def parsed(name: str, item: str, parse: Callable[[str], T], text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise settings.error(name, error.cause, item) from None

    default = parsed("default", "", parse_actions, settings.default)
    pinned = [parsed("pinned", flow, parse_flow, flow) for flow in settings.pinned]
    next_hops = {
        label: parsed("next_hops", label, lambda text: parse_actions(text, _ANY_ROUTE), actions)
        for label, actions in settings.next_hops.items()
    }
    with _without_collector():
        read = read_rules(settings.rules)
        rules = read.rules
        if need_actions or next_hops or settings.ports:
            rules = bind_actions(rules, next_hops, settings.ports, need_actions, settings.rules)
        table = build_table(rules)
    return Loaded(FullTable(table, WildcardTable(pinned), default), read.format, read.warnings)


@contextmanager
def _without_collector() -> Iterator[None]:
    """Loading makes millions of objects and no garbage; collecting meanwhile would double its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
