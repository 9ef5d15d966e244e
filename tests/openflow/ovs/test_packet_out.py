"""A miss leaves the switch as a hit would, for every action on every kind of frame.

A switch checks a packet-out's actions against the packet, where it checks a flow's only against the match.
"""

import itertools
from random import Random

import pytest

from rulecache.lab.packets import build_frame
from rulecache.table.fields import ARP, ICMP, ICMPV6, IPV4, IPV6, SCTP, TCP, UDP, VLAN_PRESENT
from tests.support.controllers import connected_bridge, controller, counters
from tests.support.dummy import reference_answers, serial
from tests.support.flowtext import field_text
from tests.support.headers import random_header
from tests.support.scenarios import Scenario, match_of
from tests.support.switch_settings import vlan_limit
from tests.support.traffic import fragment, in_snap, patched, tagged, with_extension, with_options

ANY = ["mod_dl_src:02:00:00:00:00:01", "push_vlan:0x8100", "mod_vlan_vid:9", "mod_vlan_pcp:2", "set_queue:1"]
TAGGED = ["pop_vlan", "set_field:4105->vlan_vid", "set_field:2->vlan_pcp", "push_vlan:0x88a8"]
ANY += ["push_vlan:0x8100,push_vlan:0x88a8", "output:3,mod_vlan_vid:9,output:4,pop_vlan"]
TAGGED += ["set_field:4105->vlan_vid,push_vlan:0x8100,output:3,pop_vlan", "pop_vlan,push_vlan:0x8100"]
IP = ["dec_ttl", "output:3,dec_ttl,dec_ttl", "mod_nw_tos:32", "mod_nw_ecn:1"]
PORTS = ["mod_tp_src:7", "mod_tp_dst:7,dec_ttl"]
V4, V6 = ("eth_type", IPV4), ("eth_type", IPV6)
EDITS = [
    ([V4], [*ANY, *IP, "mod_nw_src:198.18.0.1"]),
    ([V6], [*IP, "set_field:2001:db8::1->ipv6_dst"]),
    ([("vlan_vid", VLAN_PRESENT, VLAN_PRESENT)], TAGGED),
    ([("eth_type", ARP)], ["set_field:2->arp_op", "set_field:198.18.0.1->arp_spa"]),
    ([V4, ("ip_proto", ICMP)], ["set_field:3->icmp_type", "set_field:3->icmp_code"]),
    ([V6, ("ip_proto", ICMPV6)], ["set_field:3->icmpv6_type", "set_field:3->icmpv6_code"]),
    *(([family, ("ip_proto", protocol)], PORTS) for family in (V4, V6) for protocol in (TCP, UDP, SCTP)),
]


def variants(frame):
    """The frame in every guise, broken ones too."""
    yield from (frame, tagged(frame, 5), tagged(tagged(frame, 5), 6, 0x88A8))
    if frame[12:14] == b"\x08\x00":
        yield from (with_options(frame, b"\1" * 4), patched(frame, 22, b"\1"), patched(frame, 22, b"\2"))
        yield from (patched(frame, 16, length) for length in (b"\0\x18", b"\xff\xff"))
    elif frame[12:14] == b"\x86\xdd":
        yield from (with_extension(frame, 60), patched(frame, 21, b"\1"), patched(frame, 21, b"\2"))
        yield from (patched(frame, 18, length) for length in (b"\0\x04", b"\xff\xff"))
    else:
        yield patched(frame, 19, b"\7")
        return
    yield from (fragment(frame, 0), fragment(frame, 185), tagged(fragment(frame, 185, more=False), 5))
    yield from (tagged(tagged(fragment(frame, offset), 5), 6) for offset in (0, 185))
    yield from (in_snap(frame), in_snap(fragment(frame, 256)), tagged(in_snap(fragment(frame, 1)), 5))


@pytest.fixture(params=[1, 2], ids="vlan-limit={}".format)
def any_vlan_limit(ovs, request):
    with vlan_limit(ovs, request.param):
        yield


def test_a_miss_comes_out_as_a_hit_would(ovs, tmp_path, any_vlan_limit):
    rng, numbers = Random(0), itertools.count()
    flows, packets, flow_of = [], [], {}
    for fields, edits in EDITS:
        for edit in edits:
            keyed = [*fields, ("eth_dst", len(flows) + 1)]
            match = ",".join(
                "vlan_tci=0x1000/0x1000" if f[0] == "vlan_vid" else field_text(*f) for f in keyed
            )
            flows.append(f"{match},actions={edit},output:2")
            for frame in variants(build_frame(random_header(match_of(keyed), rng), bytes(24))):
                number = next(numbers).to_bytes(4, "big")
                packets.append((1, frame[:-4] + number))
                flow_of[number] = flows[-1]
    (tmp_path / "edits.flows").write_text("\n".join(flows))
    scenario = Scenario(tmp_path / "edits.flows", {}, flows, [])
    answers = reference_answers(ovs, flows, packets)
    with (
        controller(scenario, policy="tc", alpha=1000, capacity=8) as process,
        connected_bridge(ovs, process, scenario, room=8) as bridge,
    ):
        differences = bridge.differences(packets, answers, patience=2)
        assert [(flow_of[serial(each.packet[1])], each) for each in differences] == [], process.log()
        seen = counters(process, bridge)
        assert (seen["misses"], seen["errors"]) == (len(packets), 0), process.log()
