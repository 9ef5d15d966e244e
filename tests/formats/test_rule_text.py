"""A rule's text, read again, gives the same rule."""

import pytest

from rulecache.formats import read_rules
from rulecache.formats.flows.syntax import parse_flow
from rulecache.formats.rule_text import route_text, rule_text
from tests.support.every_field import every_field


def reread(lines, folder):
    path = folder / "again"
    path.write_text("".join(line + "\n" for line in lines))
    return read_rules(str(path)).rules


@pytest.mark.parametrize(
    "flow",
    [
        "priority=1,actions=drop",
        "priority=5,tcp,tp_dst=80,actions=output:1",
        "priority=5,tcp,tp_dst=1024-2047,actions=output:1",
        "priority=5,udp6,tp_src=1-65534,tp_dst=7-9,actions=output:1",
        "priority=5,sctp,tp_dst=53,tp_src=0-1000,actions=output:1",
        "priority=5,tcp,tp_src=0x1/0x1,tp_dst=1024-65535,actions=output:1",
    ],
)
def test_ranges_stay_ranges(flow):
    assert rule_text(parse_flow(flow)) == flow


def test_flows_with_every_field(tmp_path):
    rules = read_rules(str(every_field(tmp_path).rules)).rules
    assert reread(map(rule_text, rules), tmp_path) == rules


@pytest.mark.parametrize("name", ["acl1_1k", "fw1_1k", "ipc1_1k"])
def test_classbench_filters_are_the_files_own(data, tmp_path, name):
    path = data / "classbench" / name
    rules = read_rules(str(path)).rules
    assert reread(map(rule_text, rules), tmp_path) == rules
    written = [line.lower().split()[:9] for line in path.read_text().splitlines()]
    assert [rule_text(rule).lower().split() for rule in rules] == written


def test_filters_that_no_flow_can_state(tmp_path):
    lines = [
        "@10.0.0.0/8 0.0.0.0/0 3 : 5 0 : 65535 0x01/0xFF",
        "@2001:db8::/32 ::/0 128 : 129 1 : 2 0x3A/0xFF",
        "@10.0.0.0/8 10.0.0.1/32 0 : 65535 0 : 65535 0x10/0xFC",
        "@10.0.0.0/255.0.255.0 0.0.0.0/0 0 : 65535 20 : 23 0x00/0x00",
    ]
    rules = reread(lines, tmp_path)
    assert reread(map(rule_text, rules), tmp_path) == rules


def test_routes(tmp_path):
    lines = ["0.0.0.0/0 upstream", "198.18.0.0/15 192.0.2.1", "2001:db8::/32 fe80::1"]
    assert [route_text(*route) for route in reread(lines, tmp_path).outcomes.items()] == lines
