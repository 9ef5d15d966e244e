from rulecache.cache.planner import Installer
from rulecache.openflow.rounds import Rounds
from rulecache.openflow.wire.outbox import Outbox
from rulecache.simulation.synthetic import synthetic_routes
from rulecache.table.routes import RouteTable


def test_a_cache_fills_although_every_barrier_is_read_late():
    table = RouteTable(synthetic_routes(1000, 0))
    leaves = set([entry for entry in table.entries() if not table.dependencies(entry)][:400])
    installer, rounds = Installer(table), Rounds(Outbox(), table_id=0, settle=0)
    installer.capacity = len(leaves)
    installer.want(leaves, leaves)
    for second in range(60):
        rounds.send(second, installer, 1000, even_if_empty=False)
        rounds.on_barrier(second + 1)
    assert installer.flows.keys() == leaves
