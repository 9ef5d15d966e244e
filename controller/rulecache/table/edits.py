"""Changes to a table that is in use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Optional, Union

from rulecache.table.actions import Outcome
from rulecache.table.match import Match
from rulecache.table.rules import Rule

STEP = 500  # routes

# What makes a wildcard rule the same rule: its priority and its matches. Those are sorted, so that
# the order in which two ranges were written makes no difference.
RuleKey = tuple[int, tuple[Match, ...]]

# A batch says what each rule that it names is to become. None deletes it, if it is there.
RouteEdits = dict[int, Optional[Outcome]]
RuleEdits = dict[RuleKey, Optional[Outcome]]
Edits = Union[RouteEdits, RuleEdits]


def rule_key(rule: Rule) -> RuleKey:
    return rule.priority, tuple(sorted(rule.matches))


@dataclass
class Applied:
    """The entries that a batch changed. A deleted entry still has its match."""

    added: list[int] = field(default_factory=list)
    deleted: list[int] = field(default_factory=list)
    updated: list[int] = field(default_factory=list)  # with other actions

    def __len__(self) -> int:
        return len(self.added) + len(self.deleted) + len(self.updated)

    @staticmethod
    def join(batches: Iterable[Applied]) -> Applied:
        joined = Applied()
        for batch in batches:
            joined.added += batch.added
            joined.deleted += batch.deleted
            joined.updated += batch.updated
        return joined

    def entries(self) -> list[int]:
        return self.added + self.deleted + self.updated


def edited_rules(rules: Iterable[Rule], edits: RuleEdits) -> list[Rule]:
    """A changed rule keeps its place, and a new one comes last. Neither has a line."""
    left = dict(edits)
    result = []
    for rule in rules:
        key = rule_key(rule)
        outcome = edits.get(key, rule.outcome)
        left.pop(key, None)
        if outcome is not None:
            result.append(rule if outcome == rule.outcome else rule._replace(line=0, outcome=outcome))
    return result + [Rule(0, *key, outcome) for key, outcome in left.items() if outcome is not None]


def route_steps(edits: RouteEdits, size: int = STEP) -> Iterator[RouteEdits]:
    """The batch in short steps, between which misses are answered.

    Always, between steps: each packet gets the actions of the table before the batch or of the one after.
    Routes are set from the inside out, so one that takes a packet over is already its final route. Only then
    are routes deleted, from the outside in, so a packet that loses its route falls straight to its final one.
    """
    routes = sorted(edits)  # a prefix stands before those inside it
    order = [route for route in reversed(routes) if edits[route] is not None]
    order += [route for route in routes if edits[route] is None]
    for start in range(0, len(order), size):
        yield {route: edits[route] for route in order[start : start + size]}
