import pytest

from rulecache.errors import InputError
from rulecache.formats.flows.syntax import parse_actions, parse_flow
from rulecache.table.actions import Action
from rulecache.table.fields import make_header


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("", {}),
        ("in_port=LOCAL", {"in_port": 0xFFFFFFFE}),
        ("dl_src=2:0:0:0:0:1 dl_dst=02-00-00-00-00-02", {"eth_src": 2 << 40 | 1, "eth_dst": 2 << 40 | 2}),
        ("dl_vlan=5,dl_vlan_pcp=3", {"vlan_vid": 0x1005, "vlan_pcp": 3}),
        ("vlan_tci=0x7005", {"vlan_vid": 0x1005, "vlan_pcp": 3}),
        ("vlan_tci=0", {"vlan_vid": 0}),
        ("tp_dst=53,nw_proto=17,dl_type=0x800", {"eth_type": 0x800, "ip_proto": 17, "udp_dst": 53}),
        ("sctp6 , tp_src = 9", {"eth_type": 0x86DD, "ip_proto": 132, "sctp_src": 9}),
        ("ip,nw_tos=184,nw_ecn=1", {"eth_type": 0x800, "ip_dscp": 46, "ip_ecn": 1}),
        ("ip,nw_src=198.18.0.1,nw_dst=*", {"eth_type": 0x800, "ipv4_src": 0xC6120001}),
        ("ipv6,ipv6_dst=2001:db8::1", {"eth_type": 0x86DD, "ipv6_dst": 0x20010DB8 << 96 | 1}),
        ("arp,nw_proto=2,nw_dst=198.18.0.1", {"eth_type": 0x806, "arp_op": 2, "arp_tpa": 0xC6120001}),
        ("icmp6,icmp_type=135", {"eth_type": 0x86DD, "ip_proto": 58, "icmpv6_type": 135}),
    ],
)
def test_fields_land_in_their_places(text, fields):
    (match,) = parse_flow(f"{text} actions=drop").matches
    assert {field.name: value for field, value, _ in match.fields()} == fields


def test_port_ranges_hold_their_ports_once_and_no_others():
    matches = parse_flow("udp,tp_src=3-12,tp_dst=5-17,actions=drop").matches
    for source in range(20):
        for destination in range(20):
            header = make_header(eth_type=0x800, ip_proto=17, udp_src=source, udp_dst=destination)
            assert sum(match.holds(header) for match in matches) == (
                3 <= source <= 12 and 5 <= destination <= 17
            )


def test_actions_keep_their_order():
    assert parse_actions("set_queue:1, mod_vlan_vid:5, 2, group:7") == (
        Action("set_queue", 1),
        Action("push_vlan", 0x8100),
        Action("set_field", 0x1005, "vlan_vid"),
        Action("output", 2),
        Action("group", 7),
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ip,nw_dts=198.18.0.1,actions=1", "unknown field 'nw_dts' (did you mean 'nw_dst'?)"),
        ("ip,tp_dst=80,actions=1", "tp_dst needs tcp, tcp6, udp, udp6, sctp or sctp6"),
        ("nw_dst=198.18.0.1,actions=1", "nw_dst needs ip or arp"),
        ("ip,ipv6_dst=::1,actions=1", "needs ipv6"),
        ("udp,tcp_dst=1,actions=1", "needs tcp"),
        ("tcp,udp,actions=1", "contradicts"),
        ("tcp,tp_dst=1,tcp_dst=2,actions=1", "contradicts"),
        ("tcp,tp_dst=1,tp_dst=1-5,actions=1", "twice"),
        ("priority=1,priority=2,actions=1", "twice"),
        ("tcp,tp_dst=80,443,actions=1", "unknown field '443'"),
        ("tcp,tp_dst=9-1,actions=1", "empty"),
        ("tcp,tp_dst=010,actions=1", "octal"),
        ("tcp,tp_dst,actions=1", "needs a value"),
        ("ip,nw_proto=6/7,actions=1", "no mask"),
        ("ip,nw_tos=3,actions=1", "ECN"),
        ("arp,arp_op=300,actions=1", "out of range"),
        ("priority=65536,actions=1", "out of range"),
        ("dl_vlan=4096,actions=1", "out of range"),
        ("dl_vlan=0xffff,dl_vlan_pcp=1,actions=1", "untagged"),
        ("vlan_tci=0x3000/0x3000,actions=1", "only whole"),
        ("ct_state=+trk,actions=1", "'ct_state' is not supported"),
        ("table=1,actions=1", "one table"),
        ("idle_timeout=5,actions=1", "time out"),
        ("cookie=1;tcp=1,actions=1", "faulty value"),
        ("ip", "no actions="),
        ("ip,output:1", "expected actions="),
        ("actions=outpt:1", "did you mean 'output'"),
        ("actions=output:1,priority=5", "unknown action 'priority'"),
        ("actions=resubmit(,1)", "'resubmit' is not supported"),
        ("actions=output:eth0", "OpenFlow number"),
        ("actions=output:0", "reserved"),
        ("actions=output:65535", "reserved"),
        ("actions=controller(reason=no_match)", "only a length"),
        ("actions=controller(max_len=9,id=1)", "only a length"),
        ("actions=controller:65536", "out of range"),
        ("actions=output", "needs an argument"),
        ("actions=output(1", "not closed"),
        ("actions=drop,1", "only action"),
        ("ip,actions=dec_ttl(1)", "no argument"),
        ("ip,actions=set_field:6->nw_proto", "cannot set"),
        ("ip,actions=set_field:198.18.0.0/16->ip_dst", "no mask"),
        ("dl_vlan=1,actions=set_field:5->vlan_vid", "set 4101"),
    ],
)
def test_faulty_flows(text, cause):
    with pytest.raises(InputError) as caught:
        parse_flow(text)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    "spelling",
    ["controller", "CONTROLLER:65535", "controller(max_len=128)", "output:controller", "output:65533"],
)
def test_every_spelling_of_the_controller_action(spelling):
    actions = parse_flow(f"actions=output:2,{spelling},output:3").outcome.actions
    assert [action.value for action in actions] == [2, 0xFFFFFFFD, 3]


def test_the_same_match_and_priority_replaces(read):
    rule_file = read("tcp,actions=1\nip,actions=2\nip,nw_proto=6,priority=32768,actions=3#again\n")
    assert [(rule.line, rule.outcome.actions[0].value) for rule in rule_file.rules] == [(2, 2), (3, 3)]
    assert rule_file.warnings[0].endswith("replaces line 1")


@pytest.mark.parametrize(
    ("match", "warning"),
    [
        ("ip,nw_dst=198.18.0.1/24", "is read as 198.18.0.0/24"),
        ("tcp,tp_dst=81/0xfffe", "outside the mask"),
        ("vlan_vid=10", "write dl_vlan=10"),
    ],
)
def test_doubtful_matches_warn(read, match, warning):
    (found,) = read(f"{match},actions=drop").warnings
    assert warning in found


def test_a_dump_reads_as_its_flows(read):
    dumped = read(
        "OFPST_FLOW reply (OF1.3) (xid=0x2):\n"
        " cookie=0x0, duration=1.5s, table=0, n_packets=0, n_bytes=0,"
        " reset_counts priority=7,ip actions=NORMAL\n"
    )
    assert (dumped.rules, dumped.warnings) == ([parse_flow("priority=7,ip,actions=normal", 2)], [])
