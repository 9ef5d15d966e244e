"""A prioritised wildcard table.

No edge of the dependency graph is stored: a firewall of 50,000 rules has hundreds of millions, and a
cache only ever asks about the few entries that get traffic. The index finds them on demand, so an edit
changes only the index.

An entry is its position in the index. Those that the table was built with stand in priority order, the
strongest first. Those added since follow them, whatever their priority, and no number is used twice.
"""

from __future__ import annotations

import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import numpy

from rulecache.table.actions import Outcome
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.bulk import pieces
from rulecache.table.edits import Applied, RuleEdits, RuleKey, rule_key
from rulecache.table.fields import ALL_BITS
from rulecache.table.graph.memo import Memo
from rulecache.table.match import Match
from rulecache.table.rules import Rule
from rulecache.table.wildcards.closures import Closures
from rulecache.table.wildcards.index import SPARE, MatchIndex

_ADDED = (1 << SPARE) - 1  # the places of added entries in a set
_MOST_FOUND = 100_000
_FEW_ADDED = 40  # trying so many one by one is quicker than the index


class WildcardTable(Table):
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = sorted(rules, key=lambda rule: -rule.priority)
        self._rule_of = [rule for rule in self.rules for _ in rule.matches]
        self._matches = [match for rule in self.rules for match in rule.matches]
        self._index = MatchIndex(self._matches)
        self._built = len(self._matches)
        self.edits = 0  # the batches applied
        self._deleted: set[int] = set()
        # Beside `rules`: each one's first entry, and its priority negated, which sorts.
        self.starts = list(accumulate((len(rule.matches) for rule in self.rules), initial=0))[:-1]
        self._weakness = [-rule.priority for rule in self.rules]
        self._built_weakness = [-rule.priority for rule in self._rule_of]
        # Port ranges make a firewall's entries several times its rules, and lookup as much slower.
        ranges = len(self._matches) > len(self.rules)
        self._run_index = MatchIndex(self._matches, self.starts) if ranges else self._index
        self._runs = [*zip(self.starts, (rule.matches for rule in self.rules)), *[(0, ())] * SPARE]
        # Through `me`, so that the table is in no cycle and ends with its last user.
        me = weakref.proxy(self)
        self._dependencies = Memo(lambda entry: me._by_rank(me.stronger_set(entry)))
        self._closures = Closures(self._index, lambda entry: me.stronger_set(entry))
        self._foreseen: dict[int, Sequence[int]] = {}  # closures
        self._found: dict[Match, list[int]] = {}
        self._strongest: dict[Match, tuple[int, int]] = {}  # each with how many entries there were

    def remains(self) -> Callable[[], None]:
        held: list[object] = [*pieces(self._matches), *pieces(self._rule_of), *pieces(self._runs)]

        def free() -> None:
            while held:
                held.pop()

        return free

    def foresee(self, matches: Sequence[Match], limit: int = 0) -> None:
        for match in matches:
            for entry in self.find(match)[:1]:
                if limit and (needed := self.closure(entry, limit)):
                    self._foreseen[entry] = needed
                    self.dependencies(entry)

    def __len__(self) -> int:
        return len(self._matches) - len(self._deleted)

    def __contains__(self, entry: int) -> bool:
        return 0 <= entry < len(self._matches) and entry not in self._deleted

    @property
    def rule_count(self) -> int:
        return len(self.rules)

    def lookup(self, header: bytes) -> int:
        bits = int.from_bytes(header, "big")
        found = self._run_index.holding(header, bits)
        added = found & _ADDED
        while (length := found.bit_length()) > SPARE:
            entry, matches = self._runs[-length]
            for value, mask in matches:
                if bits & mask == value:
                    return self.strongest(added | self._index.only(entry)) if added else entry
                entry += 1
            found ^= 1 << length - 1
        return self.strongest(added)

    def find(self, match: Match) -> Sequence[int]:
        found = self._found.get(match)
        if found is None:
            if len(self._found) >= _MOST_FOUND:
                self._found.clear()
            holding = self.overlapping(Match(match.value, ALL_BITS))
            found = self._found[match] = [entry for entry in holding if self._matches[entry] == match]
        return found

    def match(self, entry: int) -> Match:
        return self._matches[entry]

    def rule(self, entry: int) -> Rule:
        return self._rule_of[entry]

    def outcome(self, entry: int) -> Outcome:
        return self._rule_of[entry].outcome

    def line(self, entry: int) -> int:
        return self._rule_of[entry].line

    def entries(self) -> Iterator[int]:
        for start, rule in zip(self.starts, self.rules):
            yield from range(start, start + len(rule.matches))

    def page(self, offset: int, limit: int) -> Iterator[tuple[Rule, range]]:
        """Some rules, strongest first, each with its entries."""
        chosen = slice(offset, offset + limit)
        for rule, start in zip(self.rules[chosen], self.starts[chosen]):
            yield rule, range(start, start + len(rule.matches))

    def rank(self, entry: int) -> int:
        return (-self._rule_of[entry].priority << 32) + entry

    def overlapping(self, match: Match) -> list[int]:
        """The entries that share a packet with `match`, by rising rank."""
        return self._by_rank(self._index.overlapping(match))

    def dependencies(self, entry: int) -> Sequence[int]:
        """Every stronger entry that overlaps this one, by rising rank."""
        return self._dependencies[entry]

    def closure(self, entry: int, limit: int) -> Sequence[int]:
        if (needed := self._foreseen.get(entry)) and len(needed) <= limit:
            return needed
        needed = self._closures.find(entry, limit)
        return sorted(needed, key=self.rank) if needed and needed[-1] >= self._built else needed

    def depths(self) -> Iterator[tuple[int, int]]:
        depth = numpy.zeros(len(self._matches), numpy.int32)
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
        return self._stronger_among(self._index.overlapping(self._matches[entry]), entry)

    def _stronger_among(self, overlapping: int, entry: int) -> int:
        index = self._index
        rank, weakness = self.rank(entry), -self._rule_of[entry].priority
        place = entry if entry < self._built else bisect_right(self._built_weakness, weakness)
        added = (
            index.only(other) for other in index.positions(overlapping & _ADDED) if self.rank(other) < rank
        )
        return sum(added, index.before(overlapping, place))

    def set_where(self, wanted: Callable[[Outcome], bool]) -> int:
        return self._index.set_of([wanted(rule.outcome) for rule in self._rule_of])

    def strongest(self, members: int) -> int:
        """UNMATCHED for the empty set."""
        if not members:
            return UNMATCHED
        first = self._index.size - members.bit_length()
        return min(first, first, *self._index.positions(members & _ADDED), key=self.rank)

    def strongest_overlapping(self, match: Match) -> int:
        """It is remembered, also across edits, since each edit has every cached slice judged again."""
        known, count = self._strongest.get(match), len(self._matches)
        if known and known[0] not in self._deleted and count - known[1] <= _FEW_ADDED:
            entry, (value, mask) = known[0], match
            for other_value, other_mask in self._matches[known[1] :]:
                if not (value ^ other_value) & mask & other_mask:
                    break
            else:
                self._strongest[match] = entry, count
                return entry
        if len(self._strongest) >= _MOST_FOUND:
            self._strongest.clear()
        entry = self.strongest(self._index.overlapping(match))
        self._strongest[match] = entry, count
        return entry

    def weakest(self, members: int) -> int:
        """Or one that was added later."""
        return self._index.last(members)

    def _by_rank(self, members: int) -> list[int]:
        positions = self._index.positions(members)
        return sorted(positions, key=self.rank) if members & _ADDED else positions

    # Edits.

    def place_of(self, key: RuleKey) -> int | None:
        """Where the rule stands in `rules`."""
        for entry in self.find(key[1][0]):
            rule = self._rule_of[entry]
            if rule_key(rule) == key:
                weakness = -rule.priority
                equals = bisect_left(self._weakness, weakness), bisect_right(self._weakness, weakness)
                return bisect_right(self.starts, entry, *equals) - 1
        return None

    def has_room_for(self, edits: RuleEdits) -> bool:
        """If not, the table must be built anew."""
        return sum(len(matches) for _, matches in edits) <= self._index.size - len(self._matches)

    def apply(self, edits: RuleEdits) -> Applied:
        assert self.has_room_for(edits)
        self.edits += 1
        applied = Applied()
        for key, outcome in edits.items():
            place = self.place_of(key)
            if place is None:
                if outcome is not None:
                    applied.added += self._append(Rule(0, *key, outcome))
            elif outcome is None:
                applied.deleted += self._delete(place)
            elif outcome != self.rules[place].outcome:
                rule = self.rules[place] = self.rules[place]._replace(line=0, outcome=outcome)
                entries = range(self.starts[place], self.starts[place] + len(rule.matches))
                self._rule_of[entries.start : entries.stop] = [rule] * len(entries)
                applied.updated += entries
        if applied.added:
            for index in {self._index, self._run_index}:
                index.add({self._place_in(index, entry): self._matches[entry] for entry in applied.added})
        if applied.added or applied.deleted:
            self._forget_around([*applied.added, *applied.deleted])
        return applied

    def _forget_around(self, changed: list[int]) -> None:
        """What is known of the graph holds, but for the weaker entries that these overlap."""
        vars(self).pop("_depths", None)
        self._foreseen.clear()
        index, touched = self._index, 0
        for entry in changed:
            self._found.pop(self._matches[entry], None)
            overlapping = index.overlapping(self._matches[entry])
            touched |= overlapping ^ self._stronger_among(overlapping, entry) | index.only(entry)
        for entry in self._dependencies.keys() & index.positions(touched):
            del self._dependencies[entry]
        self._closures.forget(touched)

    def _append(self, rule: Rule) -> range:
        start, place = len(self._matches), bisect_right(self._weakness, -rule.priority)
        self.rules.insert(place, rule)
        self.starts.insert(place, start)
        self._weakness.insert(place, -rule.priority)
        self._matches += rule.matches
        self._rule_of += [rule] * len(rule.matches)
        return range(start, len(self._matches))

    def _delete(self, place: int) -> range:
        rule, start = self.rules.pop(place), self.starts.pop(place)
        del self._weakness[place]
        entries = range(start, start + len(rule.matches))
        self._deleted.update(entries)
        for entry in entries:
            self._found.pop(self._matches[entry], None)
            for index in {self._index, self._run_index}:
                index.remove(self._place_in(index, entry))
        return entries

    def _place_in(self, index: MatchIndex, entry: int) -> int:
        """An added entry has the same bit in both indexes; in the run index, others share their rule's."""
        if index is self._index or entry >= self._built:
            return index.size - (self._index.size - entry)
        return bisect_left(self._runs, (entry + 1,), 0, len(self._runs) - SPARE) - 1
