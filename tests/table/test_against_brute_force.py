"""Both kinds of table, in a header space so small that each entry is a plain set of packets."""

import itertools
import random
from ipaddress import IPv4Address, summarize_address_range
from typing import NamedTuple

import networkx
import pytest

from rulecache.table import graph, prefix
from rulecache.table.actions import Outcome
from rulecache.table.base import UNMATCHED, Table
from rulecache.table.build import build_table
from rulecache.table.fields import IPV4, IPV6, make_header
from rulecache.table.match import Match, range_masks
from rulecache.table.rules import Routes, Rule


class Case(NamedTuple):
    table: Table
    headers: list
    strongest_first: list  # the entries
    packets: dict  # entry: the headers that it holds
    needs: networkx.DiGraph


def make_case(table, headers, strongest_first, packets):
    needs = networkx.DiGraph()
    needs.add_nodes_from(strongest_first)
    for stronger, weaker in itertools.combinations(strongest_first, 2):
        if packets[stronger] & packets[weaker]:
            needs.add_edge(weaker, stronger)
    return Case(table, headers, strongest_first, packets, needs)


def route_case(rng):
    """Prefixes over five bits, at the top or the bottom of each family's address."""
    headers, packets, lengths = [make_header(eth_type=0x806)], {}, {}
    for eth_type, field, width in (IPV4, "ipv4_dst", 32), (IPV6, "ipv6_dst", 128):
        skipped = rng.choice([0, width - 5])
        base = rng.choice([0, (1 << skipped) - 1]) << width - skipped
        addresses = [base | bits << width - skipped - 5 for bits in range(32)]
        family = [make_header(eth_type=eth_type, **{field: address}) for address in addresses]
        headers += family
        for _ in range(rng.randrange(9)):
            length = rng.randint(0, 5)
            first = rng.getrandbits(5) >> 5 - length << 5 - length
            entry = prefix.pack(addresses[first], skipped + length, width == 128)
            packets[entry], lengths[entry] = set(family[first : first + (32 >> length)]), length
    table = build_table(Routes(dict.fromkeys(packets, Outcome()), dict.fromkeys(packets, 1)))
    return make_case(table, headers, sorted(packets, key=lambda entry: -lengths[entry]), packets)


def wildcard_case(rng):
    """Any mask over three bits each of two fields; one field straddles a byte border."""
    base = Match().with_field("eth_type", IPV4).with_field("ip_proto", 6)
    points = list(itertools.product(range(8), repeat=2))
    headers = [make_header(eth_type=IPV4, ip_proto=6, ipv4_src=a << 7, tcp_dst=b) for a, b in points]
    rules, held = [], {}
    for line in range(rng.randrange(9)):
        value, mask, low = rng.getrandbits(3), rng.getrandbits(3), rng.randrange(8)
        source = base.with_field("ipv4_src", value << 7, mask << 7)
        matches = []
        for port, port_mask in range_masks(low, rng.randint(low, 7)):
            matches.append(source.with_field("tcp_dst", port, port_mask))
            inside = (a & mask == value & mask and b & port_mask == port for a, b in points)
            held[line, matches[-1]] = set(itertools.compress(headers, inside))
        rules.append(Rule(line, rng.randrange(3), tuple(matches), Outcome()))
    table = build_table(rules)
    packets = {entry: held[table.line(entry), table.match(entry)] for entry in table.entries()}
    assert len(packets) == len(held)
    order = sorted(packets, key=lambda entry: (-rules[table.line(entry)].priority, table.line(entry)))
    return make_case(table, [*headers, make_header(eth_type=IPV6, ip_proto=6)], order, packets)


@pytest.fixture(scope="module", params=[route_case, wildcard_case])
def cases(request):
    return [request.param(random.Random(seed)) for seed in range(150)]


def test_lookup_finds_the_strongest_entry(cases):
    for table, headers, strongest_first, packets, _ in cases:
        for header in headers:
            holders = [entry for entry in strongest_first if header in packets[entry]]
            assert table.lookup(header) == (holders[0] if holders else UNMATCHED)
            assert [entry for entry in strongest_first if table.match(entry).holds(header)] == holders


def test_dependencies_span_the_overlaps_and_rank_lower(cases):
    for table, *_, needs in cases:
        assert list(table.entries()) == sorted(needs, key=table.rank)
        edges = {(entry, other) for entry in needs for other in table.dependencies(entry)}
        assert set(networkx.transitive_reduction(needs).edges) <= edges <= set(needs.edges)
        assert all(table.rank(other) < table.rank(entry) for entry, other in needs.edges)


def test_closure_is_all_that_an_entry_needs_or_nothing(cases):
    for table, *_, needs in cases:
        for entry in needs:
            expected = sorted({entry, *networkx.descendants(needs, entry)}, key=table.rank)
            assert list(table.closure(entry, len(expected))) == expected
            assert not table.closure(entry, len(expected) - 1)


def test_depth_is_the_longest_chain(cases):
    for table, *_, needs in cases:
        layers = networkx.topological_generations(needs.reverse())
        expected = {entry: depth for depth, layer in enumerate(layers) for entry in layer}
        assert list(table.depths()) == [(entry, expected[entry]) for entry in table.entries()]


def widest(needs):
    unrelated = networkx.complement(networkx.transitive_closure(needs).to_undirected())
    return max(map(len, networkx.find_cliques(unrelated)), default=0)


def test_width_is_the_largest_antichain(cases):
    for table, *_, needs in cases:
        assert table.width(1000) == widest(needs)
        assert table.width(3) == min(3, widest(needs))


def test_the_width_of_a_large_table_is_a_lower_bound(cases, monkeypatch):
    monkeypatch.setattr(graph, "EXACT_WIDTH_LIMIT", 0)
    for table, *_, needs in cases:
        assert min(1, len(needs)) <= table.width(1000) <= widest(needs)


def test_routes_form_the_tree_of_their_nesting():
    for seed in range(150):
        table, *_, needs = route_case(random.Random(seed))
        tree = networkx.transitive_reduction(needs)
        for entry in tree:
            assert table.parent(entry) == next(tree.predecessors(entry), None)
            assert table.closure_size(entry) == 1 + len(networkx.descendants(tree, entry))


def test_an_entry_with_many_dependencies_has_them_all():
    ip = Match().with_field("eth_type", IPV4)
    hosts = [Rule(n, 1, (ip.with_field("ipv4_dst", n),), Outcome()) for n in range(203)]
    table = build_table([*hosts, Rule(203, 0, (ip.with_field("ipv4_dst", 1, 1),), Outcome())])
    assert list(table.dependencies(203)) == list(range(1, 203, 2))


def test_range_masks_are_the_fewest_prefixes_that_cover_a_range():
    for low, high in itertools.combinations_with_replacement(range(32), 2):
        pieces = range_masks(low, high, 5)
        assert [n for value, mask in pieces for n in range(32) if n & mask == value] == list(
            range(low, high + 1)
        )
        networks = summarize_address_range(IPv4Address(low), IPv4Address(high))
        assert len(pieces) == len(list(networks))
