"""What the switches will ask of a changed table under the lock, worked out beforehand without it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rulecache.cache.cache import Cache
from rulecache.table.full import FullTable
from rulecache.table.match import Match
from rulecache.table.slices import slices_of

# An edit in place is applied and judged under the lock. Past these it is quicker, for the misses, to build
# a new table beside them. Each entry or flow costs about 0.1 ms in a firewall of 10,000 rules.
_MOST_EDITED = 100
_MOST_TOUCHED = 100
_SMALL_TABLE = 300  # entries; whatever is done to so few is quick


class Held(NamedTuple):
    """What one switch holds."""

    regions: list[Match]
    capacity: int
    as_slices: bool
    with_covers: bool

    @staticmethod
    def by(cache: Cache) -> Held:
        regions = [placed.region for placed in cache.planner.placed.values() if placed.region]
        return Held(
            regions, cache.planner.capacity, cache.choice.slices is not None, cache.choice.uses_covers
        )


def foresee(full: FullTable, caches: Iterable[Held], in_service: bool) -> None:
    for held in caches:
        entries = slices_of(full) if held.as_slices else full.table
        entries.foresee(held.regions, 0 if in_service else held.capacity)


def is_light(full: FullTable, edited: Sequence[Match], caches: Iterable[Held]) -> bool:
    """Whether editing these entries of a wildcard table in place would hold misses up only briefly."""
    if len(full.table) <= _SMALL_TABLE or not edited:
        return True
    return len(edited) <= _MOST_EDITED and not any(
        held.with_covers  # their priorities follow the depths in the whole table
        or sum(any(map(region.overlaps, edited)) for region in held.regions) > _MOST_TOUCHED
        for held in caches
    )
