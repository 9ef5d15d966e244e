"""Small random dependency graphs and rule tables, each with its dependencies worked out by brute force."""

from itertools import combinations
from typing import NamedTuple

from rulecache.table import prefix
from rulecache.table.actions import Action, Outcome
from rulecache.table.graph import Forest, Graph
from rulecache.table.match import Match
from rulecache.table.routes import RouteTable
from rulecache.table.rules import Routes, Rule
from rulecache.table.wildcards import WildcardTable

NETWORK = 0xC6120000  # 198.18.0.0; the tables tell apart only the last ADDRESS_BITS of an address
ADDRESS_BITS = 4
PORTS = (1, 2, 3, 4)


class Case(NamedTuple):
    """A graph for the code under test, and the same graph as the papers state it."""

    graph: Graph
    closures: dict  # T(x): the entry and all that it needs. The keys stand by rising rank, the order τ

    def width(self):
        """The size of the largest set of entries of which none needs another."""
        antichains = [()]
        for entry, below in self.closures.items():
            antichains += [(*chosen, entry) for chosen in antichains if below.isdisjoint(chosen)]
        return max(map(len, antichains))

    def is_closed(self, entries):
        entries = set(entries)
        return all(self.closures[entry] <= entries for entry in entries)


class ListedGraph(Graph):
    """`edges` maps each entry, by rising rank, to its direct dependencies."""

    def __init__(self, edges):
        self.edges = edges
        self._ranks = {entry: rank for rank, entry in enumerate(edges)}

    def __len__(self):
        return len(self.edges)

    def entries(self):
        return iter(self.edges)

    def dependencies(self, entry):
        return self.edges[entry]

    def rank(self, entry):
        return self._ranks[entry]


class ListedForest(ListedGraph, Forest):
    pass


def close(edges):
    closures = {}
    for entry, direct in edges.items():
        closures[entry] = frozenset({entry}.union(*(closures[other] for other in direct)))
    return closures


def listed(edges, kind=ListedGraph):
    return Case(kind(edges), close(edges))


def subsets(items):
    items = list(items)
    return (frozenset(chosen) for size in range(len(items) + 1) for chosen in combinations(items, size))


def _names(rng, size):
    """Unrelated to rank, so that a policy which orders entries by their number is caught."""
    return rng.sample(range(10 * size), size)


def _forest_edges(rng, size):
    names = _names(rng, size)
    reach = rng.choice((2, 4, size))  # a short reach makes tall trees
    edges = {name: [] for name in names}
    for place, name in enumerate(names[:-1]):
        if rng.random() < 0.8:
            edges[rng.choice(names[place + 1 : place + 1 + reach])].append(name)
    return edges


def random_forest(rng, size):
    return listed(_forest_edges(rng, size), ListedForest)


def random_forest_as_graph(rng, size):
    """A forest that does not say so."""
    return listed(_forest_edges(rng, size))


def random_dag(rng, size):
    names = _names(rng, size)
    density = rng.choice((1, 2, 4)) / size
    return listed(
        {name: [low for low in names[:place] if rng.random() < density] for place, name in enumerate(names)}
    )


def chains(rng, size, width):
    names = _names(rng, size)
    return listed(
        {name: [names[place - width]] if place >= width else [] for place, name in enumerate(names)}
    )


def two_layers(rng, size):
    """Many entries share their dependencies."""
    names = _names(rng, size)
    lower, upper = names[: size // 2], names[size // 2 :]
    edges = {name: [] for name in lower}
    edges.update({name: rng.sample(lower, rng.randint(2, 4)) for name in upper})
    return listed(edges)


def _random_outcome(rng):
    output = Action("output", rng.choice(PORTS))
    rewrite = Action("set_field", 0x020000000000 + rng.randrange(1000), "eth_dst")
    return Outcome(rng.choice([(), (output,), (rewrite, output), (rewrite, output), (rewrite, output)]))


def _table_case(table):
    """By the definition: an entry depends on each stronger entry that overlaps it."""
    order = list(table.entries())
    edges = {
        entry: [other for other in order[:place] if table.match(other).overlaps(table.match(entry))]
        for place, entry in enumerate(order)
    }
    return Case(table, close(edges))


def random_routes(rng, size):
    every = [
        prefix.pack(NETWORK + address, 32 - spare, False)
        for spare in range(ADDRESS_BITS + 1)
        for address in range(0, 1 << ADDRESS_BITS, 1 << spare)
    ]
    chosen = rng.sample(every, size)
    outcomes = {route: _random_outcome(rng) for route in chosen}
    return _table_case(RouteTable(Routes(outcomes, {route: line for line, route in enumerate(chosen, 1)})))


def _random_match(rng):
    match = Match().with_field("eth_type", 0x0800)
    for name, chance in (("ipv4_dst", 0.95), ("ipv4_src", 0.3)):
        if rng.random() < chance:
            free = rng.getrandbits(ADDRESS_BITS) & rng.getrandbits(ADDRESS_BITS)
            match = match.with_field(name, NETWORK + rng.getrandbits(ADDRESS_BITS), 0xFFFFFFFF ^ free)
    if rng.random() < 0.2:
        match = match.with_field("in_port", rng.choice(PORTS))
    if rng.random() < 0.4:
        protocol, port = rng.choice(((6, "tcp_dst"), (17, "udp_dst")))
        match = match.with_field("ip_proto", protocol)
        if rng.random() < 0.5:
            match = match.with_field(port, rng.randrange(4), rng.choice((0xFFFF, 0xFFFE)))
    return match


def random_wildcards(rng, size):
    """Narrow rules tend to stand higher. Priorities repeat, so line order settles some overlaps."""
    rules = []
    for line in range(1, size + 1):
        match = _random_match(rng)
        priority = bin(match.mask).count("1") + rng.randrange(4)
        rules.append(Rule(line, priority, (match,), _random_outcome(rng)))
    return _table_case(WildcardTable(rules))


FORESTS = (random_forest, random_forest_as_graph, random_routes)
DAGS = (random_dag, random_wildcards)


def skewed(rng, items, count):
    """`count` draws that favour a few items, and other ones after every 40."""
    items = list(items)
    weights = [1 / place for place in range(1, len(items) + 1)]
    for done in range(0, count, 40):
        rng.shuffle(items)
        yield from rng.choices(items, weights, k=min(40, count - done))
