"""Random adds, deletes and loads, through the API and the commands, while a real switch forwards.

Each action marks the frame and sends it on, so every frame tells which actions it got. SEEDS=N runs N
times as many cases.
"""

import http.client
import itertools
import json
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address

import pytest

from rulecache.lab.children import wait_until
from rulecache.table.fields import FIELDS
from tests.support.commands import rulecache
from tests.support.controllers import (
    assert_forwards_like_the_full_table,
    connected_bridge,
    controller,
    counters,
    settled_counters,
)
from tests.support.dummy import BATCH, reference_answers, serial
from tests.support.flowtext import field_text
from tests.support.graphs import ADDRESS_BITS, NETWORK, PORTS, skewed
from tests.support.model_packets import ipv4
from tests.support.model_tables import ModelTable
from tests.support.scenarios import Scenario

SEEDS = int(os.environ.get("SEEDS", "1"))
CAPACITY = 10
DEFAULT, *HOPS = range(1, 7)
CASES = [
    ("routes", "tc", {}, "ryu"),
    ("wildcards", "bucketing-bypass", {}, "os-ken"),
    ("wildcards", "adaptive", {"merge": True}, "ryu"),
    ("routes", "lru", {"merge": True, "bundles": False}, "os-ken"),
    ("wildcards", "lru", {"entries": "slices"}, "os-ken"),
]


def out_port(hop):
    return 5 + hop % 4


def actions_text(hop):
    return f"mod_dl_dst:02:00:00:00:01:{hop:02x},output:{out_port(hop)}"


def match_text(match):
    order = list(FIELDS)
    return ",".join(field_text(*each) for each in sorted(match, key=lambda each: order.index(each[0])))


def rule_texts(table, key, hop=None):
    """As a user types them; without a hop, for a delete."""
    if table.kind == "routes":
        return [f"{IPv4Address(key >> 8)}/{key & 0xFF}" + (f" hop{hop}" if hop else "")]
    actions = f",actions={actions_text(hop)}" if hop else ""
    return [f"priority={key[0]},{match_text(match)}{actions}" for match in table.matches(key)]


def table_text(table):
    return "".join(f"{text}\n" for key, hop in table.rules.items() for text in rule_texts(table, key, hop))


def reference_flows(table):
    flows = [*table.flows(), (frozenset(), DEFAULT)]
    return [
        f"priority={1000 - place},{match_text(match)},actions={actions_text(hop)}"
        for place, (match, hop) in enumerate(flows)
    ]


class Operator:
    """Each method gives the new table, and a call that brings it about and returns once acknowledged."""

    def __init__(self, process, folder, rng):
        self.process, self.folder, self.rng = process, folder, rng

    def post(self, table):
        edits = {}
        while not edits or not table.edited(edits).rules:
            edits = {
                key: hop for key, hop in table.random_edits(self.rng).items() if hop or key in table.rules
            }
        batch = {"add": [], "delete": []}
        for key, hop in edits.items():
            batch["add" if hop else "delete"] += rule_texts(table, key, hop)
        body = json.dumps(batch)
        return table.edited(edits), lambda: self._request("POST", "changes", body, "application/json")

    def put(self, table):
        new, _ = self.post(table)
        return new, lambda: self._request("PUT", "table", table_text(new), "application/octet-stream")

    def add(self, table):
        key, hop = self.rng.choice(self._single(table, table.keys)), self.rng.choice(HOPS)
        return table.edited({key: hop}), lambda: self._run("rule", "add", *rule_texts(table, key, hop))

    def delete(self, table):
        key = self.rng.choice(self._single(table, table.rules))
        return table.edited({key: None}), lambda: self._run("rule", "delete", *rule_texts(table, key))

    def load(self, table, kind=None):
        new = ModelTable.random(self.rng, kind or table.kind, HOPS)
        (self.folder / "next").write_text(table_text(new))
        return new, lambda: self._run("load", self.folder / "next")

    def load_other_kind(self, table):
        return self.load(table, "wildcards" if table.kind == "routes" else "routes")

    @staticmethod
    def _single(table, keys):
        return [key for key in keys if len(table.matches(key)) == 1]

    def _run(self, *arguments):
        done = rulecache(*arguments, "--http", self.process.http)
        assert done.returncode == 0, done.stderr

    def _request(self, method, path, body, content_type):
        connection = http.client.HTTPConnection("127.0.0.1", self.process.http_port, timeout=60)
        try:
            connection.request(method, f"/api/v1/{path}", body, {"Content-Type": content_type})
            response = connection.getresponse()
            answer = json.load(response)
        finally:
            connection.close()
        assert response.status == 200 and answer["obeyed"], answer


class Traffic:
    def __init__(self, bridge, rng):
        self.bridge = bridge
        addresses = range(NETWORK, NETWORK + (1 << ADDRESS_BITS) + 1)
        headers = list(itertools.product(PORTS, addresses, addresses, (6, 17), range(4)))
        self._headers = skewed(rng, rng.sample(headers, 60), 10**9)
        self._serials = itertools.count()
        self.telling = 0  # packets after an acknowledgement that the table before treated otherwise

    def packets(self, count):
        return [
            ipv4(*next(self._headers), bytes(20) + next(self._serials).to_bytes(4, "big"))
            for _ in range(count)
        ]

    def check(self, *tables, before=None):
        """Sends a batch. Each packet must come out once, as one of these tables would have it."""
        waiting = {serial(packet.frame): packet for packet in self.packets(BATCH)}
        self.bridge.send([(packet.in_port, packet.frame) for packet in waiting.values()])
        while waiting:
            arrived = self.bridge.receive(20)
            assert arrived, f"{len(waiting)} packets were lost"
            for port, frame in arrived:
                packet = waiting.pop(serial(frame))
                hops = [self._hop(table, packet) for table in tables]
                assert (port, frame[5]) in [(out_port(hop), hop) for hop in hops], (
                    f"{packet.fields} got {frame[5]}; before, {before and self._hop(before, packet)};\n"
                    + "\n".join(self.bridge.flows())
                )
                self.telling += before is not None and self._hop(before, packet) != hops[0]

    @staticmethod
    def _hop(table, packet):
        return table.rules.get(table.winner(packet), DEFAULT)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(("kind", "policy", "options", "framework"), CASES)
def test_each_packet_gets_the_old_actions_or_the_new_and_once_acknowledged_the_new(
    ovs, tmp_path, kind, policy, options, framework, seed
):
    rng = random.Random(f"{kind} {policy} {seed}")
    table = ModelTable.random(rng, kind, HOPS)
    rules, config = tmp_path / "rules", tmp_path / "config.toml"
    rules.write_text(table_text(table))
    lines = [f"{name} = {json.dumps(value)}" for name, value in options.items()]
    lines += ["[next_hops]", *(f'hop{hop} = "{actions_text(hop)}"' for hop in HOPS)]
    config.write_text("\n".join(lines))
    scenario = Scenario(rules, {"config": config, "default": actions_text(DEFAULT)}, [], [])
    with (
        controller(scenario, framework, policy=policy, capacity=CAPACITY, audit_interval=0.3) as process,
        connected_bridge(ovs, process, scenario, room=CAPACITY) as bridge,
        ThreadPoolExecutor(1) as pool,
    ):
        operator, traffic = Operator(process, tmp_path, rng), Traffic(bridge, random.Random(seed))
        changes = [operator.post] * 7 + [operator.put] * 2 + [operator.add, operator.delete, operator.load]
        rng.shuffle(changes)
        traffic.check(table)
        for change in (*changes, operator.load_other_kind, operator.post, operator.put):
            old, (table, call) = table, change(table)
            acknowledged = pool.submit(call)
            while not acknowledged.done():
                traffic.check(old, table)
                time.sleep(0.01)  # the commands need a core too
            acknowledged.result()
            for _ in range(3):
                traffic.check(table, before=old)

        packets = [(packet.in_port, packet.frame) for packet in traffic.packets(400)]
        answers = reference_answers(ovs, reference_flows(table), packets)
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        seen = settled_counters(process, bridge)
        assert traffic.telling > 50 and seen["evictions"] > 0, seen
        assert seen["errors"] == seen["repairs"] == 0 and "Traceback" not in process.log(), process.log()


@pytest.mark.parametrize(("entries", "framework"), [("rules", "os-ken"), ("slices", "ryu")])
def test_an_audit_finds_no_false_differences_in_any_field_or_action(ovs, generated, entries, framework):
    scenario, packets, answers = generated
    options = {"capacity": 600, "alpha": 1, "audit_interval": 0.05, "entries": entries}
    with (
        controller(scenario, framework, **options) as process,
        connected_bridge(ovs, process, scenario, room=600) as bridge,
    ):
        assert_forwards_like_the_full_table(process, bridge, packets, answers)
        assert settled_counters(process, bridge)["entries"] > 200
        time.sleep(0.5)
        assert counters(process, bridge)["repairs"] == 0, process.log()
        # The audits did run: only they can notice that an entry's actions were changed.
        ovs.ofctl("mod-flows", bridge.name, "arp,arp_op=2,actions=output:3")
        assert wait_until(lambda: counters(process, bridge)["repairs"], 10, 0.1)
