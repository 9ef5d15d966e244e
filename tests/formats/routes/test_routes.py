"""Prefix lists and `bgpdump -m`."""

import gzip
import ipaddress
import random

import pytest

from rulecache.formats import read_rules
from rulecache.table import prefix


def labels(rule_file):
    return {prefix.to_text(packed): outcome.label for packed, outcome in rule_file.rules.outcomes.items()}


def test_random_lists_agree_with_the_standard_library(read):
    rng = random.Random(1)
    lines, expected = [], {}
    for number in range(1, 3000):
        kind, width = rng.choice([(ipaddress.IPv4Network, 32), (ipaddress.IPv6Network, 128)])
        address = rng.getrandbits(width)
        network = kind((address, rng.choice([0, 3, 8, 24, width])), strict=False)
        written = rng.choice([network.network_address, type(network.network_address)(address)])
        label = rng.choice(["", "a", "b"])
        lines.append(f"{written}/{network.prefixlen} {label}")
        expected[int(network.network_address), network.prefixlen, width] = label, number
    routes = read("\n".join(lines)).rules
    found = {prefix.unpack(key): (hop.label, routes.lines[key]) for key, hop in routes.outcomes.items()}
    assert found == expected


@pytest.mark.parametrize(
    ("line", "network", "label"),
    [
        ("198.18.0.0/16", "198.18.0.0/16", ""),
        ("198.18.0.1", "198.18.0.1/32", ""),
        ("198.18.0.0/16\t64500", "198.18.0.0/16", "64500"),
        ("198.18.0.0/16;Core", "198.18.0.0/16", "Core"),
        ('"198.18.0.0/16","isp#1",,', "198.18.0.0/16", "isp#1"),
        ("198.18.0.0/16 via 198.19.0.1", "198.18.0.0/16", "198.19.0.1"),
        ("198.18.0.0/255.255.0.0 a", "198.18.0.0/16", "a"),
        ("198.18.0.0 255.255.0.0", "198.18.0.0/16", ""),
        ("0.0.0.0 0.0.0.0 198.19.0.1", "0.0.0.0/0", "198.19.0.1"),
        ("::/0 2001:0DB8:0::1", "::/0", "2001:db8::1"),
    ],
)
def test_ways_to_write_a_route(read, line, network, label):
    assert labels(read(line)) == {network: label}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("198.018.0.0/16", "leading zero"),
        ("198.18.0.0/16 198.19.0.010", "leading zero"),
        ("198.18.0.0/16 198.19.0.256", "not an IPv4 address"),
        ("198.18/16", "not an IPv4 address"),
        ("2001:db8:::/16", "not an IPv6 address"),
        ("198.18.0.0/33", "must be 0 to 32"),
        ("198.18.0.0/", "must be 0 to 32"),
        ("198.18.0.0/0.0.255.255", "not a netmask"),
        ("198.18.0.0,16", "prefix length or a next hop"),
        ("198.18.0.0 /16", "at most one next hop"),
        ("198.18.0.0/16 dev eth0", "at most one next hop"),
        ("198.19.0.1,198.18.0.0/16", "the prefix must come first"),
        ("198.18.0.0/16\t#N/A", "not a next hop"),
        ("#REF!,core", "not an IPv4 address"),
    ],
)
def test_faulty_routes(refusal, line, cause):
    error = refusal(f"198.19.0.0/16\n{line}\n")
    assert (error.line, cause in error.cause) == (2, True), error


def test_host_bits_are_masked_with_few_warnings(read):
    rule_file = read("".join(f"198.18.{n}.1/24\n" for n in range(100)))
    assert set(labels(rule_file)) == {f"198.18.{n}.0/24" for n in range(100)}
    assert rule_file.warnings[0].endswith(":1: host bits set: 198.18.0.1/24 is read as 198.18.0.0/24")
    assert rule_file.warnings[10:] == [rule_file.warnings[0].split(":1:")[0] + ": host bits set: 90 more"]


def test_a_repeated_prefix_warns_only_if_its_next_hop_changes(read):
    (warning,) = read("198.18.0.0/16 a\n198.18.0.0/16 a\n198.18.0.0/16 b\n").warnings
    assert ":3: " in warning and warning.endswith("replaces line 2")


def dump(*paths):
    return "".join(
        f"TABLE_DUMP2|1|B|198.19.9.9|64500|198.18.0.0/16|{path}|IGP|198.19.0.{n}|0|0||NAG||\n"
        for n, path in enumerate(paths, 1)
    )


@pytest.mark.parametrize(
    ("paths", "winner"),
    [
        (("1 2 3", "1 2", "4 5"), 2),
        (("1 1 1", "1 2"), 2),
        (("1 2 3", "1 {2, 3, 4}"), 2),
        (("1 2", "(7 8 9) 1"), 2),
        (("1", ""), 2),
    ],
)
def test_the_shortest_as_path_wins(read, paths, winner):
    rule_file = read(dump(*paths))
    assert labels(rule_file) == {"198.18.0.0/16": f"198.19.0.{winner}"}
    assert list(rule_file.rules.lines.values()) == [winner]


def test_a_dump_cut_inside_its_next_hop_is_refused(refusal):
    assert "cut off" in refusal(dump("1") + dump("1").partition("|0|0")[0]).cause


@pytest.mark.parametrize(
    ("name", "count", "path"),
    [("bgpdump-m_bview.20020722.txt.gz", 112_988, 6), ("bgpdump-m_ipv4_add_path.txt.gz", 31, 7)],
)
def test_real_dumps(data, name, count, path):
    rows = [
        line.split("|") for line in gzip.decompress((data / "mrt" / name).read_bytes()).decode().splitlines()
    ]
    rows.sort(key=lambda row: len(row[path].split()))
    found = labels(read_rules(data / "mrt" / name))
    assert len(found) == count
    assert found == {row[5]: row[path + 2] for row in reversed(rows)}


def test_a_real_ipv6_table(data):
    assert len(read_rules(data / "bgp/ris_as3333_20260511_table_v6.txt.gz").rules) == 246_175


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mrt/bgpdump-m_updates.20160811.txt.gz", "updates, not a table"),
        ("traces/pcpp_sll2.pcap", "packet capture"),
    ],
)
def test_real_files_that_are_no_tables(data, refusal, name, cause):
    assert cause in refusal((data / name).read_bytes()).cause


def test_line_numbers_pass_over_comments_and_can_be_edited(read):
    lines = read(
        "198.18.0.0/24\n198.18.1.0/24\n# why\n\n198.18.2.0/24\n 198.18.3.0/24\n198.18.4.0/24"
    ).rules.lines
    first = prefix.pack(0xC6120000, 24, False)
    lines[first] = 9
    assert list(lines.values()) == [9, 2, 5, 6, 7]
