"""The model switch judges the controller, so it is first held against the framework's own OpenFlow codec."""

import struct
import sys
from importlib import import_module

import pytest

from tests.support import model_wire as wire
from tests.support.model_packets import ipv4
from tests.support.model_switch import ModelSwitch

FRAMEWORK = "os_ken" if sys.version_info >= (3, 10) else "ryu"
datapath = import_module(f"{FRAMEWORK}.ofproto.ofproto_protocol").ProtocolDesc(wire.VERSION)
ofp, parser = datapath.ofproto, datapath.ofproto_parser

PACKET = ipv4(1, 0xC6120001, 0xC6120102)
ANYWHERE = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}


def encode(message):
    message.set_xid(7)
    message.serialize()
    return bytes(message.buf)


def flow_mod(network=1, port=2, priority=5, match=None, **options):
    match = match or {"eth_type": 0x0800, "ipv4_dst": (f"198.18.{network}.0", "255.255.255.0")}
    apply = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(port)])
    options.update(priority=priority, match=parser.OFPMatch(**match), instructions=[apply])
    return encode(parser.OFPFlowMod(datapath, **options, **ANYWHERE))


def exchange(switch, *messages):
    switch.receive(b"".join(messages))
    switch.run(1.5)
    return [
        parser.msg_parser(datapath, *wire.HEADER.unpack_from(reply), reply)
        for reply in wire.split_messages(bytearray(switch.take_output()))
    ]


def connected(*arguments, **options):
    switch = ModelSwitch(*arguments, **options)
    exchange(switch, encode(parser.OFPHello(datapath)))
    return switch


def test_describes_itself():
    switch = connected(dpid=9, limit=50, part=3)
    assert exchange(switch, encode(parser.OFPFeaturesRequest(datapath)))[0].datapath_id == 9
    parts = exchange(switch, encode(parser.OFPPortDescStatsRequest(datapath)))
    assert [(part.flags, [port.port_no for port in part.body]) for part in parts] == [
        (1, [1, 2, 3]),
        (0, [4]),
    ]
    (features,) = exchange(switch, encode(parser.OFPTableFeaturesStatsRequest(datapath)))
    assert features.body[0].max_entries == 50


def test_counts_packets_and_reports_them():
    switch = connected()
    exchange(switch, flow_mod(cookie=11, flags=ofp.OFPFF_SEND_FLOW_REM), flow_mod(2, cookie=12))
    switch.inject(PACKET)
    exchange(switch, flow_mod(port=3, command=ofp.OFPFC_MODIFY_STRICT))
    switch.inject(PACKET)
    assert [delivery.actions for delivery in switch.deliveries] == [
        (("output", port, ""),) for port in (2, 3)
    ]
    (flows,) = exchange(switch, encode(parser.OFPFlowStatsRequest(datapath)))
    assert {flow.cookie: (flow.priority, flow.packet_count) for flow in flows.body} == {
        11: (5, 2),
        12: (5, 0),
    }
    ((table,),) = (reply.body for reply in exchange(switch, encode(parser.OFPTableStatsRequest(datapath, 0))))
    assert (table.active_count, table.lookup_count, table.matched_count) == (2, 2, 2)
    delete = flow_mod(match={"eth_type": 0x0800}, command=ofp.OFPFC_DELETE, cookie=1, cookie_mask=1)
    (removed,) = exchange(switch, delete)
    assert (removed.cookie, removed.packet_count, removed.match["ipv4_dst"][0]) == (11, 2, "198.18.1.0")
    assert [flow.cookie for flow in switch.flows.values()] == [12]


def test_strict_delete_needs_the_same_priority():
    switch = connected()
    exchange(switch, flow_mod())
    exchange(switch, flow_mod(priority=6, command=ofp.OFPFC_DELETE_STRICT))
    assert len(switch.flows) == 1
    exchange(switch, flow_mod(command=ofp.OFPFC_DELETE_STRICT))
    assert not switch.flows


def test_packet_goes_to_the_controller_and_back():
    switch = connected()
    exchange(switch, flow_mod(port=ofp.OFPP_CONTROLLER))
    switch.inject(PACKET)
    (packet_in,) = exchange(switch)
    assert (packet_in.match["in_port"], packet_in.data) == (1, PACKET.frame)
    actions = [parser.OFPActionSetField(ip_dscp=9), parser.OFPActionOutput(4)]
    exchange(switch, encode(parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, 1, actions, PACKET.frame)))
    assert switch.deliveries == [(1, PACKET.frame, (("set_field", 9, "ip_dscp"), ("output", 4, "")), True)]


def test_reorders_between_barriers_and_never_across_them():
    def order(seed):
        switch, done = connected(seed), []
        switch.after_flow_mod = lambda mod: done.append(mod.cookie)
        mods = [flow_mod(network, cookie=network) for network in range(4)]
        exchange(switch, *mods[:2], encode(parser.OFPBarrierRequest(datapath)), *mods[2:])
        return tuple(done)

    assert set(map(order, range(40))) == {(0, 1, 2, 3), (1, 0, 2, 3), (0, 1, 3, 2), (1, 0, 3, 2)}


def test_full_table_and_refusal_are_errors_but_not_violations():
    switch = connected(limit=1)
    switch.refuses = lambda mod: mod.cookie == 3
    assert exchange(switch, flow_mod(), flow_mod()) == []
    errors = exchange(switch, flow_mod(2)) + exchange(switch, flow_mod(cookie=3))
    assert [(error.type, error.code, error.xid) for error in errors] == [
        (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL, 7),
        (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_EPERM, 7),
    ]
    assert not switch.violations


FAULTS = {
    "no prerequisite": (flow_mod(match={"tcp_dst": 80}), ofp.OFPET_BAD_MATCH, ofp.OFPBMC_BAD_PREREQ),
    "mask": (flow_mod(match={"eth_type": (0x0800, 0xFF00)}), ofp.OFPET_BAD_MATCH, ofp.OFPBMC_BAD_MASK),
    "ambiguous": (flow_mod(port=3, match={"in_port": 1}), ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_OVERLAP),
    "port 0": (flow_mod(2, port=0), ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_PORT),
    "table": (flow_mod(2, table_id=1), ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_BAD_TABLE_ID),
    "cut off": (wire.message(14, 1, flow_mod(2)[8:-4]), ofp.OFPET_BAD_INSTRUCTION, ofp.OFPBIC_BAD_LEN),
    "version": (struct.pack("!BBHI", 1, 20, 8, 1), ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_VERSION),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_rejects(fault):
    message, *expected = FAULTS[fault]
    switch = connected()
    exchange(switch, flow_mod())
    (error,) = exchange(switch, message)
    assert [error.type, error.code] == expected
    assert len(switch.violations) == len(switch.flows) == 1
