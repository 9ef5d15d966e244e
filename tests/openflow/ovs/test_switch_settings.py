"""Under each setting of Open vSwitch, misses and hits come out as from a bridge with the full table."""

import itertools
from contextlib import ExitStack
from random import Random

import pytest

from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.table.fields import ARP, ICMP, IPV4, IPV6, TCP, UDP
from tests.support.controllers import assert_forwards_like_the_full_table, controller, counters
from tests.support.dummy import BATCH, Bridge, serial
from tests.support.headers import random_header
from tests.support.scenarios import Scenario, match_of
from tests.support.spill_rig import UNCACHED, spilling
from tests.support.switch_settings import fragment_mode, set_fragment_mode, set_vlan_limit, vlan_limit
from tests.support.traffic import fragment, patched, tagged

FLOWS = [
    "priority=90,udp,tp_dst=53,actions=drop",
    "priority=89,udp6,tp_dst=53,actions=output:5",
    "priority=80,tcp,tp_dst=22,actions=mod_tp_dst:2222,output:6",
    "priority=70,icmp,icmp_type=8,actions=output:2",
    "priority=60,ip,actions=dec_ttl,output:4",
    "priority=50,ipv6,actions=dec_ttl,output:7",
    "priority=1,actions=output:8",
]
BEYOND_SPILLING = ["priority=40,arp,actions=flood", "priority=30,dl_type=0x88b5,actions=normal"]
BPDU = bytes.fromhex("0180c2000000")
FENCE = bytes.fromhex("020000000002 020000000001 88b6")


def frames():
    rng = Random(0)

    def built(eth_type, **fields):
        match = match_of([("eth_type", eth_type), ("eth_dst", 2 << 40 | 2), *fields.items()])
        source = match.with_field("eth_src", 2 << 40 | 1)
        return build_frame(random_header(source, rng), bytes(24))

    ip = [built(IPV4, ip_proto=ICMP, icmpv4_type=8), built(IPV4, ip_proto=TCP, tcp_dst=22)]
    ip += [built(family, ip_proto=UDP, udp_dst=port) for family in (IPV4, IPV6) for port in (53, 54)]
    yield from (*ip, *(fragment(frame, offset) for frame in ip for offset in (0, 185)))
    yield from (patched(ip[1], 22, b"\1"), patched(ip[3], 22, b"\1"), patched(ip[5], 21, b"\1"))  # the TTL
    yield ip[2][:12] + b"\x88\x47\0\1\1\x40" + ip[2][14:]  # under an MPLS label
    yield from (built(ARP), built(0x88B5), patched(built(0x88B5), 0, BPDU))


def packets():
    guises = [
        guise
        for frame in frames()
        for guise in (frame, tagged(frame, 5), tagged(tagged(frame, 5), 6, 0x88A8))
    ]
    guises.append(tagged(guises[8], 7))
    each = itertools.product(guises, (1, 3))
    return [(port, frame[:-4] + number.to_bytes(4, "big")) for number, (frame, port) in enumerate(each)]


PACKETS = packets()


def answers_of(bridge, receiving=(1, 3)):
    """Like `reference_answers`, but the fence leaves by one port, which these settings spare."""
    bridge.add_flows(["priority=65535,dl_type=0x88b6,actions=output:2"])
    out = []
    for start in range(0, len(PACKETS), BATCH):
        bridge.send([*PACKETS[start : start + BATCH], *((port, FENCE) for port in receiving)])
        awaited = len(receiving)
        while awaited:
            arrived = bridge.receive(30)
            assert arrived, "a fence was lost"
            awaited -= arrived.count((2, FENCE))
            out += arrived
    bridge.ovs.appctl("version")  # a turn of the main loop, which writes what the ports have queued
    while arrived := bridge.receive(0.05):
        out += arrived
    answers = {serial(frame): [] for _, frame in PACKETS}
    for port, frame in sorted(out):
        if frame != FENCE:
            answers[serial(frame)].append((port, frame))
    return answers


def full_table_answers(ovs, apply, flows=(*FLOWS, *BEYOND_SPILLING), **fence):
    with Bridge(ovs) as bridge:
        apply(bridge)
        bridge.add_flows(flows)
        return answers_of(bridge, **fence)


def fragments(mode):
    return lambda bridge: set_fragment_mode(bridge, mode)


def port_config(port, flag):
    return lambda bridge: bridge.ovs.ofctl("-O", "OpenFlow10", "mod-port", bridge.name, port, flag)


def ports_set(setting, *ports):
    def apply(bridge):
        for port in ports:
            bridge.ovs.vsctl("set", "Port", f"{bridge.name}p{port}", setting)

    return apply


def two_tags_and_nx_match(bridge):
    set_vlan_limit(bridge.ovs, 2)
    set_fragment_mode(bridge, "nx-match")


SETTINGS = {
    "defaults": lambda bridge: None,
    "drop": fragments("drop"),
    "nx-match": fragments("nx-match"),
    "vlan-limit=2": lambda bridge: set_vlan_limit(bridge.ovs, 2),
    "vlan-limit=0": lambda bridge: set_vlan_limit(bridge.ovs, 0),
    "vlan-limit=2,nx-match": two_tags_and_nx_match,
    "forward-bpdu": lambda bridge: bridge.ovs.vsctl(
        "set", "Bridge", bridge.name, "other_config:forward-bpdu=true"
    ),
    "no-packet-in": port_config(1, "no-packet-in"),
    "no-receive": port_config(3, "no-receive"),
    "no-forward": port_config(4, "no-forward"),
    "no-flood": port_config(4, "no-flood"),
    "protected": ports_set("protected=true", 1, 4),
    "access ports": ports_set("tag=9", 1, 4),
}
CACHES = {
    "misses": {"policy": "tc", "alpha": 1000, "capacity": 1},
    "rules": {"policy": "recursive-lru", "capacity": 20},
    "slices": {"policy": "adaptive", "alpha": 1, "capacity": 100},
}


@pytest.fixture(autouse=True)
def default_vlan_limit(ovs):
    with vlan_limit(ovs, 1):
        yield


@pytest.fixture(scope="module")
def controllers(installed_ovs, tmp_path_factory):
    scenario = Scenario(tmp_path_factory.mktemp("settings") / "table.flows", {}, [], [])
    scenario.rules.write_text("\n".join([*FLOWS, *BEYOND_SPILLING]))
    with ExitStack() as stack:
        yield {name: stack.enter_context(controller(scenario, **options)) for name, options in CACHES.items()}


@pytest.fixture(scope="module")
def usual_answers(ovs):
    return full_table_answers(ovs, SETTINGS["defaults"])


def assert_right(process, bridge, answers):
    differences = bridge.differences(PACKETS, answers, quiet=0.05)
    assert not differences, f"{len(differences)} differ: {differences[:3]}\n{process.log()}"


@pytest.mark.parametrize("setting", SETTINGS)
def test_misses_and_hits_come_out_as_from_the_full_table(ovs, controllers, usual_answers, setting):
    apply = SETTINGS[setting]
    answers = full_table_answers(ovs, apply, receiving=(1,) if setting == "no-receive" else (1, 3))
    assert (answers == usual_answers) == (setting in ("defaults", "no-packet-in"))
    with Bridge(ovs) as bridge:
        apply(bridge)
        mode = fragment_mode(bridge)
        for name, process in controllers.items():
            bridge.connect(process.target)
            assert_right(process, bridge, answers)
            if name == "misses":
                assert counters(process, bridge)["installs"] == 0
            else:
                assert wait_until(lambda: len(bridge.flows()) > 5, 10), process.log()
                ovs.appctl("revalidator/purge")
                assert_right(process, bridge, answers)
                assert wait_until(lambda p=process: counters(p, bridge)["hits"] > len(PACKETS) / 4, 10)
            seen = counters(process, bridge)
            assert (seen["errors"], seen["shed"], fragment_mode(bridge)) == (0, 0, mode), process.log()
            ovs.vsctl("del-controller", bridge.name)
            ovs.ofctl("del-flows", bridge.name)


def test_the_very_next_miss_follows_a_changed_setting(ovs, controllers):
    process = controllers["misses"]
    with Bridge(ovs) as bridge, Bridge(ovs) as reference:
        bridge.connect(process.target)
        reference.add_flows([*FLOWS, *BEYOND_SPILLING])
        for tags, mode in (1, "normal"), (2, "nx-match"), (2, "normal"), (1, "nx-match"), (1, "drop"):
            set_vlan_limit(ovs, tags)
            for each in bridge, reference:
                set_fragment_mode(each, mode)
            assert_right(process, bridge, answers_of(reference))
        assert f"switch {bridge.dpid}: its VLAN limit is 2" in process.log()
        assert f"switch {bridge.dpid}: its fragment mode is nx-match" in process.log()


def test_a_mirror_of_the_ingress_port_sees_a_forwarded_miss_twice(ovs, controllers):
    """A limit that the manual states. All other ports get what the full table gives them."""

    def mirror(bridge):
        ports = [("--", f"--id=@p{n}", "get", "Port", f"{bridge.name}p{n}") for n in (1, 5)]
        create = ("--", "--id=@m", "create", "Mirror", "name=m", "select-src-port=@p1", "output-port=@p5")
        ovs.vsctl(*ports[0], *ports[1], *create, "--", "set", "Bridge", bridge.name, "mirrors=@m")

    answers = full_table_answers(ovs, mirror)
    forwarded = [(port, frame) for port, frame in PACKETS if 6 in dict(answers[serial(frame)])]
    for port, frame in forwarded:
        answers[serial(frame)] = sorted(answers[serial(frame)] + [(5, frame)] * (port == 1))
    with Bridge(ovs) as bridge:
        mirror(bridge)
        bridge.connect(controllers["misses"].target)
        assert len(forwarded) >= 4
        assert_forwards_like_the_full_table(controllers["misses"], bridge, forwarded, answers)


def test_software_switches_follow_the_caching_switchs_settings(ovs, tmp_path):
    (tmp_path / "table.flows").write_text("\n".join(FLOWS))
    with spilling(ovs, tmp_path / "table.flows", **UNCACHED) as rig:
        for tags, mode, theirs in (2, "nx-match", "nx-match"), (1, "drop", "normal"), (2, "normal", "normal"):
            set_vlan_limit(ovs, tags)
            set_fragment_mode(rig.bridge, mode)
            set_fragment_mode(rig.software[0], "drop")  # by hand, and to be undone
            assert wait_until(lambda m=theirs: {m} == set(map(fragment_mode, rig.software)), 10)
            rig.await_serving(*rig.software)
            ovs.appctl("revalidator/purge")
            before = sum(map(rig.admitted, rig.software))
            assert_right(rig.process, rig.bridge, full_table_answers(ovs, fragments(mode), FLOWS))
            assert wait_until(lambda n=before: sum(map(rig.admitted, rig.software)) > n, 10)
            assert fragment_mode(rig.bridge) == mode
