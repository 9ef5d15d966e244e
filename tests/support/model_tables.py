"""Tables that change, and what a list of flows does to every packet of a small header space.

A set of packets is an integer with a bit for each, so trying them all takes a few operations a flow.
"""

from collections import defaultdict
from functools import cache
from itertools import product

from rulecache.table.actions import Action, Outcome
from rulecache.table.match import Match, range_masks
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes, Rule
from rulecache.table.wildcards import WildcardTable
from tests.support.graphs import ADDRESS_BITS, NETWORK, PORTS, random_routes, random_wildcards
from tests.support.model_packets import ethernet, ipv4
from tests.support.model_rig import wire_match

# Few, so that neighbours can be merged.
ACTIONS = [(), *((Action("output", port),) for port in PORTS)]
ACTIONS.append((Action("set_field", 0x020000000007, "eth_dst"), Action("output", 1)))


@cache
def _space():
    """For each field and value, the packets that have it. They are all the kinds that a rig sends."""
    addresses, tags = range(NETWORK, NETWORK + (1 << ADDRESS_BITS) + 1), (None, 7)
    headers = product(PORTS, addresses, addresses, (6, 17), range(4))
    packets = [ipv4(*header, vlan=tag) for header in headers for tag in tags]
    packets += [ethernet(port, 0x88B5, b"", tag) for port in PORTS for tag in tags]
    having = defaultdict(lambda: defaultdict(int))
    for number, packet in enumerate(packets):
        for name, value in packet.fields.items():
            having[name][value] |= 1 << number
    return having, (1 << len(packets)) - 1


@cache
def packets_of(match):
    having, packets = _space()
    for name, value, mask in match:
        packets &= sum(some for each, some in having[name].items() if each & mask == value)
    return packets


def behaviour(flows):
    """For each list of actions, the packets that get it. Flows are `(match, actions)`, strongest first."""
    left, getting = packets_of(frozenset()), defaultdict(int)
    for match, actions in flows:
        won = left & packets_of(match)
        getting[actions] |= won
        left ^= won
    return getting


class ModelTable:
    """Rules in a plain dict, by the key that an edit names them with. Among equals the earlier wins."""

    def __init__(self, kind, keys, rules, actions=ACTIONS):
        """Edits draw from `keys` and `actions`."""
        self.kind, self.keys, self.rules, self.actions = kind, keys, rules, actions

    @classmethod
    def random(cls, rng, kind, actions=ACTIONS):
        if kind == "routes":
            keys = [*random_routes(rng, 26).graph.entries(), 0]
        else:
            rules = random_wildcards(rng, 22).graph.rules
            keys = [(rule.priority, rule.matches) for rule in rules]
            keys += [(rule.priority + rng.choice((-2, 9)), rule.matches) for rule in rng.sample(rules, 2)]
            tcp = Match().with_field("eth_type", 0x0800).with_field("ip_proto", 6)
            tcp = tcp.with_field("ipv4_src", NETWORK, 0xFFFF0000)  # so no piece repeats another rule
            ranged = sorted(tcp.with_field("tcp_dst", *each) for each in range_masks(1, 3))
            keys = list(dict.fromkeys([*keys, (rng.randrange(40, 60), tuple(ranged))]))
        rules = {key: rng.choice(actions) for key in rng.sample(keys, rng.randint(6, 18))}
        return cls(kind, keys, rules, actions)

    def random_edits(self, rng):
        keys = rng.sample(self.keys, rng.choice((1, 1, 2, 3, 8)))
        return {key: None if rng.random() < 0.4 else rng.choice(self.actions) for key in keys}

    def edited(self, edits):
        rules = {key: actions for key, actions in {**self.rules, **edits}.items() if actions is not None}
        return ModelTable(self.kind, self.keys, rules, self.actions)

    def matches(self, key):
        if self.kind != "routes":
            return [wire_match(match) for match in key[1]]
        mask = 0xFFFFFFFF ^ 0xFFFFFFFF >> (key & 0xFF)
        return [frozenset([("eth_type", 0x0800, 0xFFFF), *[("ipv4_dst", key >> 8, mask)] * bool(mask)])]

    def by_strength(self):
        return sorted(self.rules, key=lambda key: -(key & 0xFF if self.kind == "routes" else key[0]))

    def flows(self):
        return [(match, self.rules[key]) for key in self.by_strength() for match in self.matches(key)]

    def winner(self, packet):
        return next((key for key in self.by_strength() if any(map(packet.matches, self.matches(key)))), None)

    def build(self):
        """The same, for the code under test."""
        outcomes = {key: Outcome(actions) for key, actions in self.rules.items()}
        if self.kind == "routes":
            return RouteTable(Routes(outcomes, {key: line for line, key in enumerate(outcomes, 1)}))
        return WildcardTable([Rule(line, *key, outcomes[key]) for line, key in enumerate(outcomes, 1)])
