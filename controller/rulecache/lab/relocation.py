"""Moves a table into the lab's address space, so that no frame carries a stranger's address.

The lab has only the addresses that are reserved for benchmarks and examples.
IPv4 space goes under one /48 and IPv6 space under another, bit for bit: 192.0.2.0/24 becomes
2001:db8:4:c000:200::/72. Always: two rules that are kept overlap afterwards exactly if they did before,
so the dependency graph is the same. A rule that cannot be moved like that is left out and counted.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from netaddr import IPNetwork

from rulecache.table import prefix
from rulecache.table.actions import NAMED_PORTS, Action, Actions, Outcome
from rulecache.table.build import build_table
from rulecache.table.fields import FIELDS, ICMP, ICMPV6, IPV4, IPV6
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes, Rule, Rules
from rulecache.table.wildcards import WildcardTable

LAB_IPV4 = IPNetwork("198.18.0.0/15")
LAB_IPV6 = IPNetwork("2001:db8::/32")

# For each address field, the value and mask of the lab's network.
LAB_RANGE = {
    name: (network.first, int(network.netmask))
    for network, names in (
        (LAB_IPV4, ("ipv4_src", "ipv4_dst", "arp_spa", "arp_tpa")),
        (LAB_IPV6, ("ipv6_src", "ipv6_dst")),
    )
    for name in names
}
HIGHEST_PORT = 0xFEFF  # in Open vSwitch

_HOME = IPNetwork("2001:db8:4::/48")
IPV4_HOME, IPV6_HOME = _HOME.first, IPNetwork("2001:db8:6::/48").first
_HOME_LENGTH, _HOME_MASK = _HOME.prefixlen, int(_HOME.netmask)
_BELOW_IPV4 = 128 - _HOME_LENGTH - 32
_PUSHED_OUT = (1 << _HOME_LENGTH) - 1  # the bits of an IPv6 address for which there is no room
_AS_IPV6 = {"icmpv4_type": "icmpv6_type", "icmpv4_code": "icmpv6_code"}
_SWAPPED_PROTOCOLS = {ICMP: ICMPV6, ICMPV6: ICMP}
_TOO_LONG = "IPv6 address bits past the 80th"


class _Misfit(Exception):
    """Its text completes "rules with ..."."""


class Relocation:
    """`full` is the table to run in the lab, and `left_out` counts the rules that it lacks, by cause.

    A table that has only the lab's addresses stays where it is, unless it is to move `anyway`.
    """

    def __init__(self, original: FullTable, anyway: bool = False) -> None:
        rules = rules_of(original)
        pinned = original.pinned.rules
        self.left_out: Counter[str] = Counter()
        self.moved = anyway or _has_foreign_addresses(rules) or _has_foreign_addresses(pinned)
        kept = self._routes(rules) if isinstance(rules, Routes) else list(self._rules(rules))
        self.full = FullTable(build_table(kept), WildcardTable(list(self._rules(pinned))), original.default)

    def _routes(self, routes: Routes) -> Routes:
        misfits = {}
        for outcome in set(routes.outcomes.values()):
            try:
                if self._outcome(outcome) != outcome:
                    raise _Misfit("a next hop that rewrites IP addresses")  # it may serve both families
            except _Misfit as misfit:
                misfits[outcome] = str(misfit)
        kept = Routes()
        for route, outcome in routes.outcomes.items():
            new = _move_route(route) if self.moved else route
            if new is None:
                self.left_out[_TOO_LONG] += 1
            elif misfits and outcome in misfits:
                self.left_out[misfits[outcome]] += 1
            else:
                kept.outcomes[new], kept.lines[new] = outcome, routes.lines[route]
        return kept

    def _rules(self, rules: list[Rule]) -> Iterator[Rule]:
        for rule in rules:
            try:
                matches = tuple(map(move_match, rule.matches)) if self.moved else rule.matches
                yield rule._replace(matches=matches, outcome=self._outcome(rule.outcome))
            except _Misfit as misfit:
                self.left_out[str(misfit)] += 1

    def _outcome(self, outcome: Outcome) -> Outcome:
        actions = outcome.actions or ()
        if cause := why_unusable(actions):
            raise _Misfit(cause)
        return outcome._replace(actions=tuple(map(_move_action, actions))) if self.moved else outcome


def is_foreign(name: str, value: int, mask: int = -1) -> bool:
    """Whether this is an address field that reaches outside the lab's networks."""
    network, netmask = LAB_RANGE.get(name, (0, 0))
    return mask & netmask != netmask or value & netmask != network


def confine(header: int) -> int:
    """The header with the leading bits of each address replaced by the lab's."""
    packet = Match(header, 0)
    for name, (network, netmask) in LAB_RANGE.items():
        field = FIELDS[name]
        if packet.allows(field):
            header = header & ~(netmask << field.shift) | network << field.shift
    return header


def rules_of(full: FullTable) -> Rules:
    if isinstance(full.table, RouteTable):
        return full.table.routes
    assert isinstance(full.table, WildcardTable)
    return full.table.rules


def flows_of(full: FullTable) -> list[Rule]:
    """The pinned flows, and the table's rules unless they are routes."""
    return full.pinned.rules + (full.table.rules if isinstance(full.table, WildcardTable) else [])


def distinct_actions(rules: Rules) -> set[Actions]:
    outcomes = set(rules.outcomes.values()) if isinstance(rules, Routes) else [rule.outcome for rule in rules]
    return {outcome.actions or () for outcome in outcomes}


def why_unusable(actions: Actions) -> str | None:
    """What the lab's switches lack to carry these actions out, if anything."""
    for kind, value, _ in actions:
        if kind == "group":
            return "a group action"
        if kind == "output" and value > HIGHEST_PORT and value not in NAMED_PORTS.values():
            return f"a port above {HIGHEST_PORT}"
    return None


def move_match(match: Match) -> Match:
    fields = {field.name: (value, mask) for field, value, mask in match.fields()}
    eth_type, _ = fields.get("eth_type", (0, 0))
    moved = Match()
    if eth_type in (IPV4, IPV6):
        # Also where no address is matched: "any IPv4" must not come to overlap "any IPv6".
        home = IPV4_HOME if eth_type == IPV4 else IPV6_HOME
        moved = moved.with_field("ipv6_src", home, _HOME_MASK).with_field("ipv6_dst", home, _HOME_MASK)
    for name, (value, mask) in fields.items():
        if eth_type == IPV4 and name == "eth_type":
            value = IPV6
        elif eth_type == IPV4 and name == "ip_proto":
            value = _SWAPPED_PROTOCOLS.get(value, value)
        moved = moved.with_field(*_move_field(name, value, mask))
    return moved


def move_header(header: int) -> int:
    """A packet that the moved rules match exactly if they matched this one. Only IP packets change."""
    if FIELDS["eth_type"].read(header) not in (IPV4, IPV6):
        return header
    kept = ~sum(_PUSHED_OUT << FIELDS[name].shift for name in ("ipv6_src", "ipv6_dst"))
    return move_match(Match(header & kept, kept)).value


def _move_field(name: str, value: int, mask: int) -> tuple[str, int, int]:
    if name.startswith("ipv4_"):
        return name.replace("4", "6"), IPV4_HOME | value << _BELOW_IPV4, _HOME_MASK | mask << _BELOW_IPV4
    if name.startswith("ipv6_"):
        if mask & _PUSHED_OUT:
            raise _Misfit(_TOO_LONG)
        return name, IPV6_HOME | value >> _HOME_LENGTH, _HOME_MASK | mask >> _HOME_LENGTH
    if name in LAB_RANGE and is_foreign(name, value, mask):
        raise _Misfit("ARP addresses outside the lab's")
    return _AS_IPV6.get(name, name), value, mask


def _move_action(action: Action) -> Action:
    if action.kind != "set_field":
        return action
    # An IPv6 address that a rule writes fits if the bits that are pushed out are zero.
    mask = action.value if action.field.startswith("ipv6_") else -1
    name, value, _ = _move_field(action.field, action.value, mask)
    return Action("set_field", value, name)


def _move_route(route: int) -> int | None:
    address, length, width = prefix.unpack(route)
    if length + _HOME_LENGTH > 128:
        return None
    address = IPV4_HOME | address << _BELOW_IPV4 if width == 32 else IPV6_HOME | address >> _HOME_LENGTH
    return prefix.pack(address, length + _HOME_LENGTH, ipv6=True)


def _has_foreign_addresses(rules: Rules) -> bool:
    if isinstance(rules, Routes):
        matches = (prefix.to_match(route) for route in rules.outcomes)
    else:
        matches = (match for rule in rules for match in rule.matches)
    return any(
        is_foreign(field.name, value, mask)
        for match in matches
        for field, value, mask in match.fields()
        if field.name in LAB_RANGE
    ) or any(is_foreign(field, value) for actions in distinct_actions(rules) for _, value, field in actions)
