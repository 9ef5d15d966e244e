"""Which of the flows in a switch are still right under a table, whatever table they were installed for.

This is how a changed table, a restart and a repair all keep the cache. Nothing is taken on trust: a flow
stays if its match is an entry of the table, and all that the entry depends on stays too, above it.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from rulecache.openflow.flows import Flow, sends_misses
from rulecache.table.base import Table


class Verdict(NamedTuple):
    kept: dict[int, Flow]  # by entry. Their actions may be out of date
    wrong: list[Flow]


def reconcile(flows: Iterable[Flow], table: Table) -> Verdict:
    """Also sets each flow's entry, dependencies and dependents to what they are under `table`."""
    kept: dict[int, Flow] = {}
    wrong = []
    for flow in sorted(flows, key=lambda flow: -flow.priority):
        flow.entry, flow.dependencies, flow.dependents = None, (), 0
        entries = table.find(flow.region) if flow.region and not sends_misses(flow.cookie) else ()
        # Rules may repeat a match. The strongest of them comes first, among the flows as in the table.
        entry = next((entry for entry in entries if entry not in kept), None)
        needed = () if entry is None else table.dependencies(entry)
        if entry is None or not all(
            other in kept and kept[other].priority > flow.priority for other in needed
        ):
            wrong.append(flow)
            continue
        flow.entry, flow.dependencies = entry, [kept[other] for other in needed]
        for dependency in flow.dependencies:
            dependency.dependents += 1
        kept[entry] = flow
    return Verdict(kept, wrong)
