"""Tables for the controller, each with the same table for a reference bridge and matches to aim traffic at.

The reference flows are written here, without rulecache's readers and exporter.
"""

import functools
import gzip
import itertools
import json
from dataclasses import dataclass, field
from ipaddress import IPv4Address, ip_network, summarize_address_range
from pathlib import Path
from random import Random

from rulecache.formats import read_rules
from rulecache.table.build import bind_actions
from rulecache.table.fields import FIELDS, IPV4, IPV6
from rulecache.table.match import Match
from tests.support.dummy import reference_answers
from tests.support.flowtext import field_text
from tests.support.traffic import make_packets


@dataclass
class Scenario:
    rules: Path
    options: dict
    flows: list  # for the reference bridge
    matches: list
    groups: list = field(default_factory=list)
    pinned: int = 0

    def traffic(self, ovs, count, seed=0):
        """Packets, and the full table's answer to each."""
        packets = make_packets(self.matches, count, Random(seed))
        return packets, reference_answers(ovs, self.flows, packets, self.groups)


def match_of(fields):
    """From `(name, value)` and `(name, value, mask)`."""
    match = Match()
    for each in fields:
        match = match.with_field(*each)
    return match


def classbench(path):
    """The file as it is, spread over seven ports. What it does not match goes to the eighth.

    Only the port of each line comes from rulecache. The flags column has no OpenFlow 1.3 field.
    """
    rules = bind_actions(read_rules(str(path)).rules, {}, range(1, 8), True)
    port_of_line = {rule.line: rule.outcome.actions[0].value for rule in rules}
    flows, matches = ["priority=0,actions=output:8"], []
    for number, line in enumerate(path.read_text().splitlines(), 1):
        src, dst, sports, dports, protocol = line.lstrip("@").split("\t")[:5]
        fields = [("eth_type", IPV4), _network("ipv4_src", src), _network("ipv4_dst", dst)]
        value, mask = (int(part, 16) for part in protocol.split("/"))
        if mask:
            fields.append(("ip_proto", value))
        transport = {6: "tcp", 17: "udp"}.get(value)
        pieces = itertools.product(_ports(f"{transport}_src", sports), _ports(f"{transport}_dst", dports))
        entries = [fields + source + destination for source, destination in pieces]
        for entry in entries:
            text = ",".join(field_text(*each) for each in entry)
            flows.append(f"priority={60000 - number},{text},actions=output:{port_of_line[number]}")
        matches += map(match_of, entries[:1] + entries[1:][-1:])  # both ends of a range
    return Scenario(path, {"ports": "1-7", "default": "output:8"}, flows, matches)


def real_routes(data, folder, run_length=5000):
    """Runs of the RIS tables, which keep their nesting: eight of IPv4 and three of IPv6 routes."""
    rng, prefixes = Random(0), []
    for family, runs in (("v4", 8), ("v6", 3)):
        table = gzip.decompress(
            (data / f"bgp/ris_as3333_20260511_table_{family}.txt.gz").read_bytes()
        ).split()
        for run in range(1, runs + 1):
            start = run * len(table) // (runs + 1)
            prefixes += [text.decode() for text in table[start : start + run_length]]
    next_hops = {
        f"192.0.2.{n}": f"mod_dl_dst:02:00:00:00:00:{n:02x},dec_ttl,output:{n % 6 + 3}" for n in range(1, 61)
    }
    routes = dict(zip(prefixes, rng.choices(list(next_hops), k=len(prefixes))))
    (folder / "routes.txt").write_text("".join(f"{prefix} {hop}\n" for prefix, hop in routes.items()))
    config = ["[next_hops]", *(f"{json.dumps(hop)} = {json.dumps(text)}" for hop, text in next_hops.items())]
    (folder / "routes.toml").write_text("\n".join(config))
    flows, matches = [], []
    for prefix, hop in routes.items():
        eth_type, name, match = (
            (IPV6, "ipv6_dst", "ipv6,ipv6_dst") if ":" in prefix else (IPV4, "ipv4_dst", "ip,nw_dst")
        )
        flows.append(f"priority={prefix.split('/')[1]},{match}={prefix},actions={next_hops[hop]}")
        matches.append(match_of([("eth_type", eth_type), _network(name, prefix)]))
    return Scenario(folder / "routes.txt", {"config": folder / "routes.toml"}, flows, matches)


@functools.lru_cache(maxsize=4096)
def _network(name, text):
    network = ip_network(text, strict=False)
    return name, int(network.network_address), int(network.netmask)


@functools.cache
def _ports(name, text):
    """A range as masked fields, by way of the standard library's covering of an address range."""
    low, high = (IPv4Address(int(part)) for part in text.split(":"))
    blocks = [
        (int(net.network_address), int(net.netmask) & FIELDS["tcp_src"].ones)
        for net in summarize_address_range(low, high)
    ]
    return [[(name, value, mask)] if mask else [] for value, mask in blocks]
