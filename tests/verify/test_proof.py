"""The proof against brute force over a small header space, and its honesty about what it cannot tell."""

import itertools
from random import Random

import pytest

from rulecache.errors import InputError
from rulecache.table import prefix
from rulecache.table.actions import Action, Outcome
from rulecache.table.fields import IPV4, make_header
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes, Rule
from rulecache.table.wildcards import WildcardTable
from rulecache.verify.dump import parse_dump
from rulecache.verify.installed import Installed
from rulecache.verify.proof import prove

IP = Match().with_field("eth_type", IPV4)
HEADERS = [make_header(in_port=1, eth_type=0x88B5)] + [
    make_header(in_port=1, eth_type=IPV4, ipv4_src=src << 30, ipv4_dst=dst << 28)
    for src, dst in itertools.product(range(4), range(16))
]
MISS = Installed(0, Match(), (), 0x7263 << 48, True)
MISS_LINE = "cookie=0x7263000000000000, priority=0 actions=CONTROLLER:65535"


def output(port):
    return (Action("output", port),)


def any_match(rng):
    match = IP.with_field("ipv4_src", rng.getrandbits(2) << 30, rng.getrandbits(2) << 30)
    return match.with_field("ipv4_dst", rng.getrandbits(4) << 28, rng.getrandbits(4) << 28)


def wildcards(rules):
    return WildcardTable([Rule(n, 99 - n, (match,), Outcome(act)) for n, (match, act) in enumerate(rules, 1)])


def random_table(rng, kind):
    """The table, and its rules as a plain list, strongest first."""
    pinned = [(any_match(rng), output(2))] * rng.randrange(2)
    if kind == "routes":
        lengths = sorted(rng.choices(range(5), k=8), reverse=True)
        routes = {prefix.pack(rng.randrange(1 << n) << 32 - n, n, False): rng.randint(1, 2) for n in lengths}
        outcomes = {route: Outcome(output(port)) for route, port in routes.items()}
        table = RouteTable(Routes(outcomes, dict.fromkeys(routes, 1)))
        rules = [(prefix.to_match(route), output(port)) for route, port in routes.items()]
    else:
        rules = [(any_match(rng), output(rng.randint(1, 2))) for _ in range(8)]
        table = wildcards(rules)
    default = rng.choice([(), output(1)])
    return FullTable(table, wildcards(pinned), default), [*pinned, *rules, (Match(), default)]


def wrong_flows(flows, rules, header):
    expected = next(actions for match, actions in rules if match.holds(header))
    holding = [flow for flow in flows if flow.match.holds(header)]
    top = max(flow.priority for flow in holding)
    return {f for f in holding if f.priority == top and not f.to_controller and f.actions != expected}


@pytest.mark.parametrize("kind", ["routes", "wildcards"])
def test_blames_just_the_flows_that_brute_force_does(kind):
    verdicts = []
    for seed in range(600):
        rng = Random(seed)
        full, rules = random_table(rng, kind)
        flows = [MISS, *(Installed(20 - n, *rule) for n, rule in enumerate(rules) if rng.random() < 0.6)]
        for _ in range(rng.randrange(3)):
            flow = Installed(rng.randint(10, 21), any_match(rng), output(rng.randint(1, 2)))
            flows.append(rng.choice([flow, MISS._replace(priority=flow.priority, match=flow.match)]))
        result = prove(flows, full)
        blamed = {finding.flow for finding in result.findings}
        assert blamed == set().union(*(wrong_flows(flows, rules, header) for header in HEADERS)), seed
        assert all(each.flow in wrong_flows(flows, rules, each.header) for each in result.findings), seed
        verdicts.append(result.verdict)
    assert min(verdicts.count("agrees"), verdicts.count("differs")) > 50


@pytest.mark.parametrize(
    ("lines", "verdict"),
    [
        (["ip actions=output:1"], "agrees"),
        (["ip actions=output:2"], "differs"),
        (["table=1, ip actions=output:2"], "agrees"),
        (["cookie=0x5, ip actions=CONTROLLER:65535"], "differs"),
        (["ip actions=goto_table:1"], "undecided"),
        (["ip actions=output:1", "priority=1,ip actions=goto_table:1"], "agrees"),
        (["tcp,tcp_flags=+syn actions=output:2"], "undecided"),
        (["tcp,tcp_flags=+syn actions=output:1"], "agrees"),
        (["tcp,tcp_flags=+syn actions=output:1", "priority=1,tcp actions=drop"], "undecided"),
        (["tcp,tcp_flags=+syn actions=output:1", "priority=1,ip actions=drop"], "differs"),
        (["ip,vlan_tci=0x0001/0x1001 actions=drop"], "agrees"),  # no frame has a VLAN and no tag
    ],
)
def test_verdicts_on_dumps(lines, verdict):
    flows = parse_dump([*lines, MISS_LINE], 0, "dump")
    assert prove(flows, FullTable(wildcards([(IP, output(1))]))).verdict == verdict


def test_a_missing_miss_entry_is_a_finding_with_a_dropped_packet():
    report = prove([], FullTable(wildcards([(IP, output(1))]))).as_json()
    assert (report["verdict"], report["miss_entry"]) == ("differs", False)
    assert [(each["switch"], each["table"]) for each in report["findings"]] == [("drop", "output:1")]
    assert report["findings"][0]["packet"] == "ip,in_port=1"


def test_a_search_past_its_limit_proves_nothing():
    result = prove([MISS, Installed(1, IP, output(1))], FullTable(wildcards([(IP, output(1))])), steps=5)
    assert result.verdict == "undecided"
    assert "limit of 5 steps" in result.undecided[0]


@pytest.mark.parametrize(
    "line", ["hello", "ip,nw_dst=1.2.3.400 actions=drop", "OFPST_FLOW reply: flags=[more]"]
)
def test_a_faulty_dump_is_refused_with_its_line(line):
    with pytest.raises(InputError, match="dump:2"):
        parse_dump([MISS_LINE, line], 0, "dump")
