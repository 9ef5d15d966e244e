"""`demo --trace`: a user's packets keep their order and their rules, and lose their addresses."""

import random
from ipaddress import IPv4Address, ip_address, ip_network

import dpkt
import pytest

from rulecache.errors import InputError
from rulecache.lab.demo.scenario import prepare
from rulecache.settings.options import Settings
from tests.lab.demo.test_demo import passing_report

LAB_IPV4, LAB_IPV6 = ip_network("198.18.0.0/15"), ip_network("2001:db8::/32")

FIREWALL = """\
priority=9,tcp,nw_src=10.1.0.0/16,tp_dst=22,actions=drop
priority=8,icmp,icmp_type=8,actions=output:4
priority=7,udp6,ipv6_dst=3fff::/20,actions=output:5
priority=6,ip,nw_dst=10.2.0.0/16,actions=output:2
priority=5,ip,nw_dst=10.0.0.0/8,actions=output:3
"""
PACKETS = """\
src,dst,proto,sport,dport
10.1.0.1,10.2.0.1,tcp,999,22
10.3.0.1,10.2.0.1,tcp,999,22
10.3.0.1,10.2.0.1,icmp,8,0
3fff::1,3fff::ffff:ffff:ffff,udp,1,2
,10.9.0.1,,,
,192.0.2.1,,,
"""


def files(folder, rules, trace):
    (folder / "rules").write_text(rules)
    (folder / "trace").write_text(trace)
    return str(folder / "rules"), str(folder / "trace")


def scenario_for(folder, rules, trace, packets=1000):
    rules, trace = files(folder, rules, trace)
    return prepare(Settings(rules=rules), None, packets, traffic=trace)


def ports(scenario):
    """Where each packet leaves, or 0."""
    return [sum(port.number for port, _ in probe.exits) for probe in scenario.probes]


def addresses(probe):
    packet = dpkt.ethernet.Ethernet(probe.frame + bytes(8)).data
    names = ("spa", "tpa") if isinstance(packet, dpkt.arp.ARP) else ("src", "dst")
    return [ip_address(getattr(packet, name)) for name in names if hasattr(packet, name)]


def assert_only_lab_addresses(scenario):
    seen = [address for probe in scenario.probes for address in addresses(probe)]
    assert seen and all(address in LAB_IPV4 or address in LAB_IPV6 for address in seen)


def test_packets_move_with_the_table(tmp_path):
    scenario = scenario_for(tmp_path, FIREWALL, PACKETS)
    assert ports(scenario) == [0, 2, 4, 5, 3, 0]
    assert str(addresses(scenario.probes[1])[1]) == "2001:db8:4:a02:1::"
    assert scenario.warnings == ["1 of the packets match no rule, and get the default actions"]
    assert_only_lab_addresses(scenario)


def test_every_packet_takes_the_longest_prefix_of_the_original_table(tmp_path):
    rng = random.Random(1)
    routes = {}
    for length in rng.choices(range(9, 16), k=60):
        routes[(10 << 24 | rng.getrandbits(24)) >> 32 - length, length] = rng.randint(2, 5)
    rules = "".join(
        f"priority={length},ip,nw_dst={IPv4Address(bits << 32 - length)}/{length},actions=output:{port}\n"
        for (bits, length), port in routes.items()
    )
    destinations = [10 << 24 | rng.getrandbits(25) for _ in range(400)]
    trace = "dst\n" + "".join(f"{IPv4Address(each)}\n" for each in destinations)
    expected = [
        next(filter(None, (routes.get((each >> 32 - length, length)) for length in range(15, 8, -1))), 0)
        for each in destinations
    ]
    assert ports(scenario_for(tmp_path, rules, trace, packets=300)) == expected[:300]


@pytest.mark.parametrize(("stranger", "relocated"), [("198.19.0.1", False), ("10.18.0.1", True)])
def test_a_table_in_the_labs_addresses_moves_only_if_the_trace_has_others(tmp_path, stranger, relocated):
    # Overwriting the leading bits of 10.18.0.1 would put it inside the rule.
    rules = "ip,nw_dst=198.18.0.0/16,actions=output:2\n"
    scenario = scenario_for(tmp_path, rules, f"src,dst\n10.0.0.1,198.18.0.1\n10.0.0.1,{stranger}\n")
    assert (ports(scenario), scenario.relocated) == ([2, 0], relocated)
    assert_only_lab_addresses(scenario)


def test_packets_of_a_rule_that_is_left_out_are_counted_and_not_sent(tmp_path):
    rules = "priority=2,tcp,actions=group:1\npriority=1,ip,actions=output:2\n"
    scenario = scenario_for(tmp_path, rules, "proto\ntcp\nudp\ntcp\n")
    assert ports(scenario) == [2]
    assert any(warning.startswith("2 of the packets are not sent") for warning in scenario.warnings)


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        ("dst\n", "trace: the file holds no packets"),
        ("dst\n10.0.0.1\n10.0.0.300\n", "trace:3: "),
        ("proto\ntcp\n", "trace: no packet can be sent"),
    ],
)
def test_a_trace_that_cannot_be_sent_is_refused(tmp_path, trace, message):
    with pytest.raises(InputError, match=message):
        scenario_for(tmp_path, "tcp,actions=group:1\nudp,actions=output:2\n", trace)


@pytest.mark.parametrize("name", ["pcpp_many_interfaces-1.pcapng", "pcpp_sll.pcap", "pcpp_raw_ip.pcap"])
def test_no_address_of_a_real_capture_reaches_a_link(data, name):
    assert_only_lab_addresses(prepare(Settings(), None, 1000, traffic=str(data / "traces" / name)))


def test_the_switch_agrees(lab, tmp_path):
    header, _, rows = PACKETS.partition("\n")
    rules, trace = files(tmp_path, FIREWALL, f"{header}\n{rows * 100}")
    report = passing_report(tmp_path, "--rules", rules, "--trace", trace, "--rate", 1000)
    assert (report["sent"], report["dropped"], report["relocated"]) == (600, 200, True)
    assert report["hits"] > 0
