"""Rules of equal priority that overlap and differ in their actions.

OpenFlow leaves the winner undefined. Here the earlier line wins, which may not be what another switch did.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from rulecache.formats.text.report import Report
from rulecache.table.actions import Outcome
from rulecache.table.rules import Rule
from rulecache.table.wildcards.index import MatchIndex


def tie_warnings(rules: Iterable[Rule], source: str) -> list[str]:
    report = Report(source)
    for later, earlier in sorted(find_ties(rules)):
        detail = f"this rule overlaps line {earlier}, and the earlier line wins"
        report.warn(later, "equal priority, other actions", detail)
    return report.warnings()


def find_ties(rules: Iterable[Rule]) -> Iterator[tuple[int, int]]:
    """The line of each rule that loses such a tie, and the line of the first rule that it loses to."""
    levels: dict[int, list[Rule]] = {}
    for rule in rules:
        levels.setdefault(rule.priority, []).append(rule)
    contested = [level for level in levels.values() if len({rule.outcome for rule in level}) > 1]
    index = MatchIndex([match for level in contested for rule in level for match in rule.matches])
    lines = [rule.line for level in contested for rule in level for _ in rule.matches]
    end = 0
    for level in contested:
        start = end
        alike: dict[Outcome, list[tuple[Rule, int]]] = {}  # each rule, and the position after its entries
        for rule in level:
            end += len(rule.matches)
            alike.setdefault(rule.outcome, []).append((rule, end))
        for group in alike.values():
            # The entries of this level that come earlier and have other actions grow from rule to rule.
            rivals, passed = 0, start
            for rule, rule_end in group:
                rivals |= (1 << index.size - passed) - (1 << index.size - rule_end + len(rule.matches))
                passed = rule_end
                first = max((index.overlapping(match) & rivals).bit_length() for match in rule.matches)
                if first:
                    yield rule.line, lines[index.size - first]
