from rulecache.cache.planner import Planner
from rulecache.openflow.rounds import Rounds
from rulecache.openflow.wire.outbox import Outbox
from rulecache.simulation.synthetic import synthetic_routes
from rulecache.table.routes import RouteTable


def test_a_cache_fills_although_every_barrier_is_read_late():
    table = RouteTable(synthetic_routes(1000, 0))
    leaves = set([entry for entry in table.entries() if not table.dependencies(entry)][:400])
    planner, rounds = Planner(table), Rounds(Outbox(), 0, settle=0, instructions_of=lambda placed: b"")
    planner.capacity = len(leaves)
    planner.want(leaves, leaves)
    for second in range(60):
        rounds.send(second, lambda now, most, in_order: [planner.next_steps(most)], even_if_empty=False)
        rounds.on_barrier(second + 1)
    assert planner.placed.keys() == leaves
