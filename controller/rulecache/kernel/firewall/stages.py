"""An access list as a short row of hash tables, so that a packet need not meet every rule.

A stage hashes some bits of the header, and the bucket lists the rules that have those bits, strongest first.
Rules with different masks share a stage, as in TupleMerge (Daly and others), but no priorities are compared.

Always: of two rules that overlap and disagree, a packet that matches both meets the stronger one first.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rulecache.table.fields import FIELDS, IPV4, IPV6, Field
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.rules import Rule
from rulecache.table.wildcards import WildcardTable
from rulecache.table.wildcards.index import MatchIndex

PORTS = FIELDS["tcp_src"], FIELDS["tcp_dst"]  # UDP and SCTP have theirs in the same place
UNTAGGED = {
    family: Match().with_field("eth_type", family).with_field("vlan_vid", 0).with_field("vlan_pcp", 0)
    for family in (IPV4, IPV6)
}
_HASHABLE = ("eth_dst", "eth_src", "ip_proto", "ipv6_src", "ipv6_dst", "tcp_src", "tcp_dst")
_HASHABLE_BITS = sum(FIELDS[name].bits for name in _HASHABLE)
_BUCKET = 16  # rules
_COMMON = 32  # a mask is common if it has this many rules, and one in so many of all


class Test(NamedTuple):
    match: Match
    permits: bool
    ranges: tuple[tuple[Field, int, int], ...] = ()  # of ports, which `match` then leaves open

    def given(self, known: Match) -> Test | None:
        """What is left to test of packets that all match `known`. None if none of them passes."""
        if not self.match.overlaps(known):
            return None
        ranges = []
        for field, low, high in self.ranges:
            if not known.mask & field.bits:
                ranges.append((field, low, high))
            elif not low <= field.read(known.value) <= high:
                return None
        value, mask = self.match
        return Test(Match(value & ~known.mask, mask & ~known.mask), self.permits, tuple(ranges))


class Stage(NamedTuple):
    mask: int
    buckets: dict[int, list[Test]]


def tests_of(acl: FullTable, family: int) -> list[Test]:
    """For the untagged packets of one IP version, strongest first."""
    tests: list[Test] = []
    for table in (acl.pinned, acl.table):
        if isinstance(table, WildcardTable):
            tests += (test for rule in table.rules for test in _of_rule(rule))
        else:
            routes = (Test(table.match(each), bool(table.outcome(each).actions)) for each in table.entries())
            tests += sorted(routes, key=lambda test: -test.match.mask)
    return narrowed(tests, UNTAGGED[family])


def narrowed(tests: Sequence[Test], known: Match) -> list[Test]:
    return [left for test in tests if (left := test.given(known))]


def _of_rule(rule: Rule) -> Iterator[Test]:
    """One test, if the rule's entries are the pieces of port ranges."""
    permits, ports = bool(rule.outcome.actions), PORTS[0].bits | PORTS[1].bits
    rests = {Match(value & ~ports, mask & ~ports) for value, mask in rule.matches}
    if len(rule.matches) > 1 and len(rests) == 1:
        match, ranges, size = rests.pop(), [], 1
        for field in PORTS:
            low = min(field.read(value) for value, _ in rule.matches)
            high = max(field.read(value | ~mask) for value, mask in rule.matches)
            size *= high - low + 1
            if low == high:
                match = match.with_field(field.name, low)
            elif high - low < field.ones:
                ranges.append((field, low, high))
        if size == sum(1 << bin(ports & ~mask).count("1") for _, mask in rule.matches):
            yield Test(match, permits, tuple(ranges))
            return
    yield from (Test(match, permits) for match in rule.matches)


def by_mask(tests: Sequence[Test]) -> list[Stage]:
    """For prefixes, longest first: a stage for each length."""
    stages: dict[int, Stage] = {}
    for test in tests:
        value, mask = test.match
        stages.setdefault(mask, Stage(mask, {})).buckets[value] = [test]
    return list(stages.values())


def merged(tests: Sequence[Test]) -> list[Stage]:
    index = MatchIndex([test.match for test in tests])
    counts = Counter(test.match.mask & _HASHABLE_BITS for test in tests)
    common = {mask for mask, count in counts.items() if count >= max(_COMMON, len(tests) / _COMMON)}
    stages: list[Stage] = []
    members: list[list[int]] = []  # of each stage: the sets of its tests that deny, and that permit
    for number, test in enumerate(tests):
        value, mask = test.match.value, test.match.mask & _HASHABLE_BITS
        overlapping, best, is_crowded = index.overlapping(test.match), None, False
        for place in reversed(range(len(stages))):
            bits, buckets = stages[place]
            if bits == mask or not (bits & ~mask or mask in common):
                if bits == mask or len(buckets.get(value & bits, ())) < _BUCKET:
                    best = place
                else:
                    is_crowded = True
            if overlapping & members[place][not test.permits]:
                break
        if best is None:
            best = len(stages)
            stages.append(Stage(mask if mask in common or is_crowded else _coarse(mask), {}))
            members.append([0, 0])
        stages[best].buckets.setdefault(value & stages[best].mask, []).append(test)
        members[best][test.permits] |= index.only(number)
    return stages


def _coarse(mask: int) -> int:
    """Fewer bits, so that later rules can join: whole bytes of the addresses, without the last."""
    kept = 0
    for name in ("eth_dst", "eth_src", "ipv6_src", "ipv6_dst"):
        field = FIELDS[name]
        places = (0xFF << shift for shift in range(field.shift, field.shift + field.width, 8))
        whole = [byte for byte in places if mask & byte == byte]
        kept |= sum(whole[len(whole) > 2 :])
    return kept
