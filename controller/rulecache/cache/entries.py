"""Which entries a policy caches: the choice that the controller and the simulator share."""

from __future__ import annotations

from rulecache.settings.options import Settings
from rulecache.table.actions import Outcome
from rulecache.table.base import Table
from rulecache.table.full import FullTable
from rulecache.table.slices import slices_of

MERGE_NOTICE = "--merge gives up per-rule counts, because one entry may serve several rules"


def uses_slices(settings: Settings, by_default: bool) -> bool:
    if settings.merge and settings.entries == "rules":
        raise settings.error("merge", "only slices can be merged; leave out --entries rules")
    return settings.merge or (by_default if settings.entries is None else settings.entries == "slices")


def entries_of(full: FullTable, settings: Settings, by_default: bool, exact_ports: bool = False) -> Table:
    """The table's own entries, or its slices if the settings or else `by_default` ask for them."""
    if not uses_slices(settings, by_default):
        return full.table
    first = next(full.table.entries(), None)
    if settings.merge and first is not None and full.table.outcome(first) == Outcome():
        raise settings.error(
            "merge", "these rules name neither actions nor next hops to compare; give --ports"
        )
    return slices_of(full, settings.merge, exact_ports)
