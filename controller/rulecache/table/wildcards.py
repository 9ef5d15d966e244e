"""A prioritised wildcard table. An entry is its position in priority order, the strongest first.

No edge of the dependency graph is stored: a firewall of 50,000 rules has hundreds of millions, and a
cache only ever asks about the few entries that get traffic. The index finds them on demand.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import numpy

from rulecache.table.actions import Outcome
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.closures import Closures
from rulecache.table.index import MatchIndex
from rulecache.table.match import Match
from rulecache.table.memo import Memo
from rulecache.table.rules import Rule


class WildcardTable(Table):
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = sorted(rules, key=lambda rule: -rule.priority)
        self._rule_of = [rule for rule in self.rules for _ in rule.matches]
        self._matches = [match for rule in self.rules for match in rule.matches]
        self._index = MatchIndex(self._matches)
        self._starts = list(accumulate((len(rule.matches) for rule in self.rules), initial=0))[:-1]
        # Port ranges make a firewall's entries several times its rules, and lookup as much slower.
        ranges = len(self._matches) > len(self.rules)
        self._rule_index = MatchIndex(self._matches, self._starts) if ranges else self._index
        self._dependencies = Memo(lambda entry: self._index.positions(self.stronger_set(entry)))
        self._closures = Closures(self._index, self.stronger_set)

    def __len__(self) -> int:
        return len(self._matches)

    @property
    def rule_count(self) -> int:
        return len(self.rules)

    def lookup(self, header: bytes) -> int:
        found = self._rule_index.holding(header)
        bits = int.from_bytes(header, "big")
        while found:
            length = found.bit_length()
            entry = self._starts[-length]
            for value, mask in self.rules[-length].matches:
                if bits & mask == value:
                    return entry
                entry += 1
            found ^= 1 << length - 1
        return UNMATCHED

    def match(self, entry: int) -> Match:
        return self._matches[entry]

    def rule(self, entry: int) -> Rule:
        return self._rule_of[entry]

    def outcome(self, entry: int) -> Outcome:
        return self._rule_of[entry].outcome

    def line(self, entry: int) -> int:
        return self._rule_of[entry].line

    def entries(self) -> Iterator[int]:
        return iter(range(len(self)))

    def rank(self, entry: int) -> int:
        return entry

    def overlapping(self, match: Match) -> list[int]:
        """The entries that share a packet with `match`, by rising rank."""
        return self._index.positions(self._index.overlapping(match))

    def dependencies(self, entry: int) -> Sequence[int]:
        """Every stronger entry that overlaps this one, by rising rank."""
        return self._dependencies[entry]

    def closure(self, entry: int, limit: int) -> Sequence[int]:
        return self._closures.find(entry, limit)

    def depths(self) -> Iterator[tuple[int, int]]:
        depth = numpy.zeros(len(self), numpy.int32)
        for entry in self.entries():
            stronger = self.stronger_set(entry)
            if stronger:
                depth[entry] = depth[self._index.position_array(stronger)].max() + 1
            yield entry, int(depth[entry])

    # Sets of entries, each an integer that can be intersected with `&`.

    def overlapping_set(self, match: Match) -> int:
        return self._index.overlapping(match)

    def stronger_set(self, entry: int) -> int:
        """The entry's dependencies."""
        return self._index.before(self._index.overlapping(self._matches[entry]), entry)

    def set_where(self, wanted: Callable[[Outcome], bool]) -> int:
        return self._index.set_of([wanted(rule.outcome) for rule in self._rule_of])

    def strongest(self, members: int) -> int:
        """UNMATCHED for the empty set."""
        return self._index.size - members.bit_length() if members else UNMATCHED

    def weakest(self, members: int) -> int:
        return self._index.last(members)
