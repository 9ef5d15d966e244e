"""Slices against brute force, over every header of a small space."""

from itertools import product
from random import Random

import pytest

from rulecache.table import prefix
from rulecache.table.actions import Action, Outcome
from rulecache.table.build import build_table
from rulecache.table.fields import IPV4, TCP, UDP, make_header
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.rules import Routes, Rule
from rulecache.table.slices import slices_of

OUTCOMES = [Outcome((Action("output", port),)) for port in (1, 2)]


def check(rules, ordered, headers, merge, exact_ports=False):
    """`ordered` has each rule's match and outcome, strongest first. Returns each header's slice and fate."""
    slices = slices_of(FullTable(build_table(rules), default=OUTCOMES[0].actions), merge, exact_ports)
    ordered = [*ordered, (Match(), OUTCOMES[0])]
    winner = {h: next(n for n, (match, _) in enumerate(ordered) if match.holds(h)) for h in headers}
    fate = {h: ordered[n][1] if merge else n for h, n in winner.items()}
    cut = {h: slices.match(slices.lookup(h)) for h in headers}
    for header, match in cut.items():
        assert match.holds(header)
        assert slices.outcome(slices.lookup(header)) == ordered[winner[header]][1]
    for match in set(cut.values()):
        assert len({fate[h] for h in headers if match.holds(h)}) == 1
        assert sum(mask << field.shift for field, _, mask in match.fields()) == match.mask
    return cut, fate


@pytest.mark.parametrize(("seed", "merge", "ipv6"), list(product(range(10), (False, True), (False, True))))
def test_route_slices_are_right_and_widest(seed, merge, ipv6):
    rng, shift = Random(seed), 123 if ipv6 else 27
    points = [prefix.pack(n << shift, 5, ipv6) for n in range(32)]
    routes = {
        prefix.shorten(point, rng.randint(0, 5)): rng.choice(OUTCOMES) for point in rng.sample(points, 8)
    }
    ordered = [(prefix.to_match(route), routes[route]) for route in sorted(routes, reverse=True)]
    kind, name = (0x86DD, "ipv6_dst") if ipv6 else (IPV4, "ipv4_dst")
    headers = [make_header(eth_type=kind, **{name: n << shift}) for n in range(32)]
    cut, fate = check(Routes(routes), ordered, headers, merge)
    for point, header in zip(points, headers):
        around = (prefix.to_match(prefix.shorten(point, length)) for length in range(6))
        assert cut[header] == next(m for m in around if len({fate[h] for h in headers if m.holds(h)}) == 1)


@pytest.mark.parametrize(("seed", "merge", "exact"), list(product(range(15), (False, True), (False, True))))
def test_wildcard_slices_are_right(seed, merge, exact):
    rng, rules = Random(seed), []
    for line in range(1, 11):
        match = Match().with_field("in_port", 1) if rng.random() < 0.3 else Match()
        fields = [("eth_type", IPV4), ("ipv4_dst", rng.randrange(8) << 29, rng.randrange(8) << 29)]
        fields += [("ip_proto", TCP), ("tcp_dst", rng.randrange(4) << 14, rng.randrange(4) << 14)]
        for field in fields[: rng.randint(2, 4)]:
            match = match.with_field(*field)
        rules.append(Rule(line, 99 - line, (match,), rng.choice(OUTCOMES)))
    headers = [make_header(in_port=port, eth_type=0x88B5) for port in (1, 2)] + [
        make_header(in_port=port, eth_type=IPV4, ipv4_dst=dst << 29, ip_proto=protocol, tcp_dst=dport << 14)
        for port, dst, protocol, dport in product((1, 2), range(8), (TCP, UDP), range(4))
    ]
    cut, _ = check(rules, [(rule.matches[0], rule.outcome) for rule in rules], headers, merge, exact)
    ports = {mask for match in cut.values() for field, _, mask in match.fields() if field.protocol}
    assert not exact or ports <= {0xFFFF}
