"""The proof for a router's switch: of each cache against its table, and of the fixed entries around them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rulecache.openflow import wire
from rulecache.openflow.miss_path import MissPath
from rulecache.openflow.router.fixed import Reading, cookie
from rulecache.openflow.router.pipeline import Fixed
from rulecache.verify.installed import Installed


def read_cache(found: Iterable[wire.FlowStats], path: MissPath) -> list[Installed]:
    """An entry that hands its packets to the kernel is right whatever the table says."""
    flows = []
    for stats in found:
        match, whole = wire.decode_match(stats.match)
        instructions = wire.plain_instructions(stats.instructions)
        away = instructions == path.instructions
        actions = () if away else path.read_actions(instructions)
        flows.append(Installed(stats.priority, match, actions, stats.cookie, away, whole, spills=away))
    return flows


def faults_of_fixed(reading: Reading, wanted: Sequence[Fixed], first_table: int) -> list[str]:
    """A leased entry may be missing: that only keeps traffic out of the cache."""
    found = {stats.cookie for stats in reading.ours}
    lacking = [entry for entry in reading.lacking(wanted) if not entry.is_leased or cookie(entry) in found]
    extra = (*reading.strays(wanted), *reading.foreign)
    return [
        *(
            f"table {first_table + each.table} lacks a fixed entry of priority {each.priority}"
            for each in lacking
        ),
        *(
            f"table {each.table} has an entry that is not the router's (cookie {each.cookie:#x})"
            for each in extra
        ),
    ]
