"""The proof: no packet that a flow wins belongs to a rule with other actions.

For each flow, and each rule that overlaps it and has other actions, it seeks a packet in both that no
higher flow and no stronger rule takes. Flows of equal priority do not shield one another, since a switch
may choose either. Of the table it uses only matches, order and actions, never the dependency graph.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, takewhile
from typing import Any, NamedTuple

from rulecache.formats.flows.writing import actions_text, match_text
from rulecache.table import prefix
from rulecache.table.actions import DROP, TO_CONTROLLER, Actions
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.fields import ALL_BITS, FIELDS, VLAN_PRESENT
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.wildcards import WildcardTable
from rulecache.verify.installed import Installed
from rulecache.verify.space import OutOfSteps, Search

STEPS = 100_000_000
MOST_FINDINGS = 10
_RULE_STEPS = 30  # fetching a rule takes about as long as so many comparisons
_NO_FLOW = Installed(-1, Match(), DROP)  # a switch drops what matches nothing


class Finding(NamedTuple):
    header: bytes
    flow: Installed
    expected: Actions
    line: int | None

    def as_json(self) -> dict[str, Any]:
        return {
            "packet": packet_text(self.header),
            "switch": self.flow.answer,
            "flow": None if self.flow is _NO_FLOW else str(self.flow),
            "table": actions_text(self.expected),
            "line": self.line,
        }


class Result(NamedTuple):
    flows: int
    has_miss_entry: bool
    findings: list[Finding]  # at most one a flow
    undecided: list[str]
    spills: bool

    @property
    def verdict(self) -> str:
        if self.findings or not self.has_miss_entry:
            return "differs"
        return "undecided" if self.undecided else "agrees"

    def as_json(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "flows": self.flows,
            "miss_entry": self.has_miss_entry,
            "spills": self.spills,
            "findings": [finding.as_json() for finding in self.findings],
            "undecided": self.undecided,
        }


def prove(flows: Iterable[Installed], full: FullTable, steps: int = STEPS) -> Result:
    proof = _Proof(flows, full, steps)
    has_miss_entry = any(flow.is_miss_entry for flow in proof.flows)
    result = Result(len(proof.flows), has_miss_entry, [], [], any(flow.spills for flow in proof.flows))
    for flow in (*proof.flows, _NO_FLOW):
        if len(result.findings) == MOST_FINDINGS:
            break
        try:
            found = None if flow.asks_rulecache or flow.spills else proof.judge(flow)
        except OutOfSteps:
            result.undecided.append(f"the search passed its limit of {steps:,} steps, at {flow}")
            break
        if isinstance(found, Finding):
            result.findings.append(found)
        elif found:
            result.undecided.append(found)
    return result


def packet_text(header: bytes) -> str:
    """As `ovs-appctl ofproto/trace` takes it. Fields that are zero are left out."""
    exact, shown = Match(int.from_bytes(header, "big"), ALL_BITS), Match()
    last = []
    for field, value, _ in exact.fields():
        if field.name == "vlan_pcp" and not FIELDS["vlan_vid"].read(exact.value) & VLAN_PRESENT:
            continue
        if value and field.name.startswith(("tcp_", "udp_", "sctp_", "icmpv6_")):
            last.append(f"{field.name}={value}")  # a trace takes tp_dst for TCP only
        elif value:
            shown = shown.with_field(field.name, value)
    return ",".join([match_text(shown), *last])


class _Rule(NamedTuple):
    match: Match
    actions: Actions
    table: Table | None = None
    entry: int = UNMATCHED


class _Proof:
    def __init__(self, flows: Iterable[Installed], full: FullTable, steps: int) -> None:
        self.flows = sorted(flows, key=lambda flow: -flow.priority)
        self._full = full
        self._search = Search(steps)
        self._highest = {flow.match: flow.priority for flow in reversed(self.flows) if flow.whole}

    def judge(self, flow: Installed) -> Finding | str | None:
        """A packet that it gets wrong; or why that cannot be told; or None."""
        if self._highest.get(flow.match, -1) > flow.priority:
            return None  # wholly hidden, as the switch's own drop is by the miss entry
        above: list[Installed] | None = None
        shield = doubt = None
        for rule in self._rules(flow.match):
            if rule.actions == (TO_CONTROLLER if flow.to_controller else flow.actions):
                continue
            region = Match(flow.match.value | rule.match.value, flow.match.mask | rule.match.mask)
            # Mostly the rule is itself installed higher up, or lies under the same flow as the last one.
            if self._highest.get(rule.match, -1) > flow.priority or (shield and shield.covers(region)):
                continue
            if above is None:
                above = self._above(flow)
            self._search.spend(len(above))
            near = [other for other in above if other.match.overlaps(region)]
            holes = [other.match for other in near if other.whole]
            if shield := next((hole for hole in holes if hole.covers(region)), None):
                continue
            holes += (stronger.match for stronger in takewhile(rule.__ne__, self._rules(region)))
            if (header := self._search.packet(region, holes)) is None:
                continue
            if not flow.whole:
                return f"{flow} matches on a field that rulecache does not know"
            if flow.actions is None:
                return f"{flow} has actions or instructions that rulecache does not know"
            if unclear := [other for other in near if not other.whole]:
                header = self._search.packet(region, holes + [other.match for other in unclear])
            if header is not None:
                line = None if rule.table is None else rule.table.line(rule.entry) or None
                return Finding(header, flow, rule.actions, line)
            doubt = (
                f"{flow} is right only if {unclear[0]} hides it, which has a field rulecache does not know"
            )
        return doubt

    def _above(self, flow: Installed) -> list[Installed]:
        value, mask = flow.match
        higher = list(takewhile(lambda other: other.priority > flow.priority, self.flows))
        self._search.spend(len(higher))
        return [other for other in higher if not (other.match[0] ^ value) & other.match[1] & mask]

    def _rules(self, region: Match) -> Iterator[_Rule]:
        """All that may decide a packet of the region, each before any weaker one that it overlaps."""
        for table in (self._full.pinned, self._full.table):
            for entry in _overlapping(table, region):
                self._search.spend(_RULE_STEPS)
                match = table.match(entry)
                if match.overlaps(region):
                    yield _Rule(match, table.outcome(entry).actions or DROP, table, entry)
                    if match.covers(region):
                        return
        yield _Rule(Match(), self._full.default)


def _overlapping(table: Table, region: Match) -> Iterator[int]:
    if isinstance(table, WildcardTable):
        yield from table.overlapping(region)
        return
    assert isinstance(table, RouteTable)
    for around in prefix.around(region):
        outer = table.covering(around)
        yield from chain(table.inside(around, reverse=True), () if outer in (UNMATCHED, around) else (outer,))
