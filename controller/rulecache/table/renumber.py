"""A table with other numbers for some of its ports."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache

from rulecache.table.actions import Actions, Outcome
from rulecache.table.fields import FIELDS
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Rule
from rulecache.table.wildcards import WildcardTable

_IN_PORT = FIELDS["in_port"]


def renumbered(full: FullTable, numbers: Mapping[int, int]) -> FullTable:
    """Routes are changed in place, since their matches stay as they are."""

    def actions(old: Actions) -> Actions:
        return tuple(
            each._replace(value=numbers.get(each.value, each.value)) if each.kind == "output" else each
            for each in old
        )

    @cache
    def outcome(old: Outcome) -> Outcome:
        return old._replace(actions=actions(old.actions)) if old.actions else old

    def matches(rule: Rule) -> Iterator[Match]:
        for match in rule.matches:
            port = _IN_PORT.read(match.value)
            yield match.with_field("in_port", numbers[port]) if port in numbers else match

    def wildcards(table: WildcardTable) -> WildcardTable:
        # Two rules may turn out to have one match and priority, and then the later replaces the earlier.
        rules: dict[object, Rule] = {}
        for old in table.rules:
            new = old._replace(matches=tuple(matches(old)), outcome=outcome(old.outcome))
            key = new.priority, tuple(sorted(new.matches))
            rules.pop(key, None)
            rules[key] = new
        return WildcardTable(list(rules.values()))

    table = full.table
    if isinstance(table, RouteTable):
        outcomes = table.routes.outcomes
        outcomes.update({route: outcome(old) for route, old in outcomes.items()})
    else:
        assert isinstance(table, WildcardTable)
        table = wildcards(table)
    return FullTable(table, wildcards(full.pinned), actions(full.default))
