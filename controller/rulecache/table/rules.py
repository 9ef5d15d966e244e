"""Rules as a reader hands them over, before any index is built."""

from __future__ import annotations

from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import NamedTuple, Union

from rulecache.table.actions import Outcome
from rulecache.table.match import Match


class Rule(NamedTuple):
    """A wildcard rule. The higher priority wins; among equals, the one that stands earlier in its list."""

    line: int
    priority: int
    matches: tuple[Match, ...]  # its entries: disjoint, and several only for port ranges
    outcome: Outcome


@dataclass
class Routes:
    """Routes by packed prefix. Two flat dicts and shared outcomes keep a million of them small."""

    outcomes: MutableMapping[int, Outcome] = field(default_factory=dict)
    lines: MutableMapping[int, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.outcomes)


Rules = Union[Routes, list[Rule]]
