"""Open vSwitch must understand the same by a flow and by our rendering of it."""

import itertools
import random
import shutil
import subprocess
from ipaddress import IPv4Address, IPv6Address

import pytest

from rulecache.errors import InputError
from rulecache.formats.flows.syntax import parse_flow
from rulecache.formats.flows.writing import flow_line
from tests.support.needs import need


@pytest.fixture
def ofctl(tmp_path):
    """The flows as ovs-ofctl prints them after encoding and decoding; None if it refuses one."""
    need(shutil.which("ovs-ofctl"), "Open vSwitch")

    def parse(flows):
        (tmp_path / "flows").write_text("\n".join(flows) + "\n")
        command = ["ovs-ofctl", "-O", "OpenFlow13", "parse-flows", tmp_path / "flows"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode or "decode error" in done.stdout:
            return None
        return [line.partition(": ADD ")[2] for line in done.stdout.splitlines() if ": ADD " in line]

    return parse


def rendered(flow):
    rule = parse_flow(flow)
    (match,) = rule.matches
    return flow_line(rule.priority, match, rule.outcome.actions)


def random_flow(rng):
    pick, bits = rng.choice, rng.getrandbits

    def mac():
        return bits(48).to_bytes(6, "big").hex(":")

    def ipv4():
        return IPv4Address(bits(32))

    def ipv6():
        # ovs-ofctl takes a mask that starts with a decimal digit for a prefix length.
        return IPv6Address(bits(128) | 0xC << 124)

    def masked(value, width=None):
        return f"{value()}" + pick(["", f"/{value()}", f"/{rng.randint(0, width)}" if width else ""])

    def port():
        return pick([str, hex])(bits(16))

    kind = pick(["", "arp", "ip", "ipv6", "tcp", "tcp6", "udp", "udp6", "sctp", "sctp6", "icmp", "icmp6"])
    fields = [
        f"priority={bits(16)}",
        f"in_port={pick([1, 65279, 'LOCAL', 65534])}",
        f"{pick(['dl', 'eth'])}_src={masked(mac)}",
        f"{pick(['dl', 'eth'])}_dst={masked(mac)}",
        pick(
            [
                f"dl_vlan={bits(12)}",
                "dl_vlan=0xffff",
                f"dl_vlan={bits(12)},dl_vlan_pcp={bits(3)}",
                f"vlan_pcp={bits(3)}",
                f"vlan_vid={bits(12) | 0x1000}/{bits(12) | 0x1000}",
                f"vlan_tci={bits(16) | 0x1000:#x}",
                f"vlan_tci={bits(12)}/0xfff",
                "vlan_tci=0/0x1000",
            ]
        ),
    ]
    actions = [
        *(f"output:{rng.randint(1, 99)}", "7", "output=3", "output:in_port", "IN_PORT", "NORMAL", "flood"),
        *("all", "LOCAL", f"set_queue:{bits(8)}", f"group:{bits(16)}", f"mod_dl_src:{mac()}"),
        *(f"set_field:{mac()}->eth_dst", f"mod_vlan_vid:{bits(12)}", f"mod_vlan_pcp:{bits(3)}"),
        f"push_vlan:0x88a8,set_field:{bits(12) | 0x1000}->vlan_vid,{pick(['pop', 'strip'])}_vlan",
    ]
    if kind == "arp":
        fields += [f"{pick(['arp_op', 'nw_proto'])}={bits(8)}", f"arp_sha={masked(mac)}", f"arp_tha={mac()}"]
        fields += [
            f"{pick(names)}={masked(ipv4, 32)}" for names in (["arp_spa", "nw_src"], ["arp_tpa", "nw_dst"])
        ]
        actions += [f"set_field:{ipv4()}->arp_tpa", f"set_field:{mac()}->arp_sha", "set_field:2->arp_op"]
    elif kind:
        fields += [
            pick([f"ip_dscp={bits(6)}", f"nw_tos={bits(6) * 4}"]),
            f"{pick(['ip', 'nw'])}_ecn={bits(2)}",
        ]
        actions += ["dec_ttl", f"mod_nw_tos:{bits(6) * 4}", f"mod_nw_ecn:{bits(2)}", "set_field:9->ip_dscp"]
        for end in ("src", "dst"):
            if kind.endswith("6"):
                fields.append(f"ipv6_{end}={masked(ipv6, 128)}")
                actions.append(f"set_field:{ipv6()}->ipv6_{end}")
            else:
                fields.append(f"{pick(['nw', 'ip'])}_{end}={masked(ipv4, 32)}")
                actions += [f"mod_nw_{end}:{ipv4()}", f"set_field:{ipv4()}->{pick(['nw', 'ip'])}_{end}"]
            if kind.startswith(("tcp", "udp", "sctp")):
                fields.append(f"{pick(['tp', kind.rstrip('6')])}_{end}={masked(port)}")
                actions += [f"mod_tp_{end}:{port()}", f"set_field:{port()}->{kind.rstrip('6')}_{end}"]
        if kind.startswith("icmp"):
            name = kind.replace("6", "v6")
            fields += [f"{pick([name, 'icmp'])}_type={bits(8)}", f"{name}_code={bits(8)}"]
            actions += [f"set_field:{bits(8)}->{name}_type", f"set_field:{bits(8)}->{name}_code"]
        if kind in ("ip", "ipv6"):
            fields.append(f"{pick(['ip', 'nw'])}_proto={bits(8)}")
    terms = [kind or pick(["", "dl_type=0x88cc", "eth_type=0x800"]), *rng.sample(fields, rng.randint(0, 5))]
    return pick(", ").join([*terms, "actions=" + ",".join(rng.sample(actions, rng.randint(0, 4)))])


def test_generated_flows_mean_the_same(ofctl):
    rng = random.Random(2)
    flows = [random_flow(rng) for _ in range(3000)]
    theirs, ours = ofctl(flows), ofctl(map(rendered, flows))
    assert len(theirs) == len(ours) == len(flows)
    for flow, their, our in zip(flows, theirs, ours):
        assert our == their, flow
        assert parse_flow(their) == parse_flow(rendered(flow)) == parse_flow(flow)


def test_an_action_is_refused_exactly_where_open_vswitch_refuses_it(ofctl):
    matches = [
        "in_port=1",
        "dl_vlan=5",
        "dl_vlan=0xffff",
        "arp",
        "ip",
        "ipv6",
        "tcp",
        "udp6",
        "icmp",
        "icmp6",
    ]
    actions = [
        *("dec_ttl", "pop_vlan", "pop_vlan,pop_vlan", "push_vlan:0x8100,pop_vlan", "push_vlan:0x800"),
        *("push_vlan:0x8100,push_vlan:0x8100", "set_vlan_vid:1", "mod_vlan_vid:1,pop_vlan", "mod_tp_dst:1"),
        *("mod_nw_src:198.18.0.1", "mod_nw_tos:4", "set_field:4097->vlan_vid", "set_field:1->vlan_pcp"),
        *("set_field:1->vlan_vid", "set_field:1->tp_dst", "set_field:1->udp_dst", "set_field:1->icmp_type"),
        *("set_field:198.18.0.1->nw_dst", "set_field:::1->ipv6_dst", "set_field:1->arp_op"),
        *("set_field:6->nw_proto", "set_field:0x800->eth_type"),
    ]
    accepted = []
    for match, action in itertools.product(matches, actions):
        flow = f"{match},actions={action}"
        try:
            parse_flow(flow)
            accepted.append(flow)
        except InputError:
            assert not ofctl([flow]), flow
    assert len(ofctl(accepted) or ()) == len(accepted), [flow for flow in accepted if not ofctl([flow])]
