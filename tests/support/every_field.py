"""A generated flow table with every field and every action. The reference bridge reads the very same text."""

import itertools
import json
from random import Random

from rulecache.table.fields import ARP, FIELDS, ICMP, ICMPV6, IPV4, IPV6, SCTP, TCP, UDP, VLAN_PRESENT
from tests.support.flowtext import field_text, value_text
from tests.support.scenarios import Scenario, match_of
from tests.support.traffic import IN_PORTS, LLDP

GROUPS = ["group_id=1,type=all,bucket=output:5,bucket=mod_dl_src:02:00:00:00:00:05,output:6"]
DEFAULT = "mod_dl_dst:02:00:00:00:00:08,output:8"
PINNED = {
    "arp,arp_op=2,actions=output:7": [("eth_type", ARP), ("arp_op", 2)],
    "tcp,tp_dst=179,actions=output:6": [("eth_type", IPV4), ("ip_proto", TCP), ("tcp_dst", 179)],
}
_KINDS = [
    *([("eth_type", IPV4), ("ip_proto", protocol)] for protocol in (TCP, UDP, SCTP, ICMP, 47)),
    *([("eth_type", IPV6), ("ip_proto", protocol)] for protocol in (TCP, UDP, SCTP, ICMPV6)),
    *([("eth_type", eth_type)] for eth_type in (IPV4, IPV6, ARP, ARP, LLDP)),
    [],
]
_OUTPUTS = ["output:1", "output:2", "output:4", "5", "output:3,output:7", "group:1", "set_queue:1,output:4"]
_OUTPUTS += ["in_port", "flood", "all", "normal", "local", "output:4,mod_dl_src:02:00:00:00:00:04,output:5"]
_NOT_SET = ("in_port", "eth_type", "ip_proto", "vlan_vid", "vlan_pcp")


def every_field(folder, count=400, seed=0):
    rng = Random(seed)
    # Few values a field, so that rules overlap.
    values = {name: [rng.getrandbits(each.width) for _ in range(4)] for name, each in FIELDS.items()}
    values.update(in_port=IN_PORTS, arp_op=[1, 3])
    for name in ("eth_src", "eth_dst"):  # unicast, or the bridge's own learning switch has a say
        values[name] = [value & ~(1 << 40) for value in values[name]]
    flows, matches, used = [], [], set()
    for priority, kind in zip(rng.sample(range(1, 60000), count), itertools.cycle(_KINDS)):
        allowed = [name for name, each in FIELDS.items() if match_of(kind).allows(each)]
        free = [name for name in allowed if name not in _NOT_SET[1:]]
        names = {rng.choice(("eth_dst", "eth_src")), *rng.sample(free, rng.randint(1, 3))}
        fields = kind + [_field(name, values[name], rng) for name in free if name in names]
        text = [field_text(*each) for each in fields]
        vlan = rng.choice([None] * 5 + ["untagged", "id", "priority"])
        if vlan == "untagged":
            fields.append(("vlan_vid", 0))
            text.append("vlan_tci=0")
        elif vlan:
            vid, pcp = rng.choice((10, 20)), rng.randrange(8)
            fields += [("vlan_vid", VLAN_PRESENT | vid)] + [("vlan_pcp", pcp)] * (vlan == "priority")
            text += [f"dl_vlan={vid}"] + [f"dl_vlan_pcp={pcp}"] * (vlan == "priority")
        actions = _actions(allowed, vlan in ("id", "priority"), rng)
        flows.append(f"priority={priority},{','.join(text)},actions={actions}")
        matches.append(match_of(fields))
        used.update(each[0] for each in fields)
    assert used == set(FIELDS), "too few rules to use every field"
    rules, config = folder / "every-field.flows", folder / "every-field.toml"
    rules.write_text("\n".join(flows) + "\n")
    config.write_text(f"default = {json.dumps(DEFAULT)}\npinned = {json.dumps(list(PINNED))}\n")
    flows += [f"priority=0,actions={DEFAULT}", *(f"priority=65000,{flow}" for flow in PINNED)]
    matches += [match_of(fields) for fields in PINNED.values()] * 5
    return Scenario(rules, {"config": config}, flows, matches, GROUPS, len(PINNED))


def _field(name, values, rng):
    each = FIELDS[name]
    mask = each.ones
    if each.maskable:
        # ovs-ofctl takes an IPv6 mask that starts with a digit for a prefix length.
        scattered = rng.getrandbits(each.width) | 3 << each.width - 2
        mask = rng.choice((mask, mask, mask & mask << each.width // 2, scattered))
    return name, rng.choice(values) & mask, mask


def _actions(allowed, has_tag, rng):
    if rng.random() < 0.06:
        return "drop"
    name = rng.choice([name for name in allowed if name not in _NOT_SET])
    value = rng.getrandbits(min(FIELDS[name].width, 8) if name == "arp_op" else FIELDS[name].width)
    set_field = f"set_field:{value_text(name, value)}->{field_text(name, 0).split('=')[0]}"
    edits = [set_field] * 4 + ["mod_dl_src:02:00:00:00:00:01", "mod_dl_dst:02:00:00:00:00:02"]
    edits += ["push_vlan:0x8100,set_field:4126->vlan_vid", "mod_vlan_vid:40", "mod_vlan_pcp:5"]
    if has_tag:
        edits += ["pop_vlan", "strip_vlan", "set_field:3->vlan_pcp", "push_vlan:0x88a8"] * 2
    if "ip_dscp" in allowed:
        edits += ["dec_ttl", "dec_ttl", "mod_nw_tos:32", "mod_nw_ecn:1"]
    if "ipv4_src" in allowed:
        edits += ["mod_nw_src:198.18.0.1", "mod_nw_dst:198.18.0.2"]
    if {"tcp_src", "udp_src", "sctp_src"} & set(allowed):
        edits += ["mod_tp_src:1000", "mod_tp_dst:2000"]
    chosen = rng.sample(edits, rng.randrange(3))
    if sum("vlan" in edit for edit in chosen) > 1:  # the second might lack its tag
        chosen.pop()
    return ",".join([*chosen, rng.choice(_OUTPUTS)])
