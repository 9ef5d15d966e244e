"""A switch's busiest entries, and the rules that miss most."""

from __future__ import annotations

from collections import Counter
from heapq import nlargest
from itertools import islice
from operator import attrgetter
from typing import Any

from rulecache.openflow.switch import Switch
from rulecache.service.insight import Locked
from rulecache.service.insight.reasons import describe, why_not_cached
from rulecache.table.base import UNMATCHED

ROWS = 10
LATEST_MISSES = 10_000
_CANDIDATES = 100  # several slices may be of one rule, and some entries have been cached since


def busiest(switch: Switch, locked: Locked) -> list[dict[str, Any]]:
    """By the packets since each was installed."""
    with locked():
        flows = list(switch.installer.flows.values())
    rows = []
    for flow in nlargest(ROWS, flows, key=attrgetter("packets")):
        with locked():
            entries, entry = switch.cache.entries, flow.entry
            # The table may have changed, and the switch be yet to follow.
            if (
                flow.packets
                and entry is not None
                and entry in entries
                and entries.match(entry) == flow.region
            ):
                rows.append({**describe(switch.served.full, entries, entry), "packets": flow.packets})
    return rows


def missing(switch: Switch, locked: Locked) -> list[dict[str, Any]]:
    """Among the latest misses, those that would miss again."""
    cache = switch.cache
    with locked():
        full = switch.served.full
        latest = list(islice(reversed(cache.recent.misses), LATEST_MISSES))
    rows: dict[int, dict[str, Any]] = {}
    for entry, misses in Counter(latest).most_common(_CANDIDATES):
        with locked():
            if switch.served.full is not full or (cache.slices is None and len(rows) == ROWS):
                break
            if entry in switch.installer.flows or (entry != UNMATCHED and entry not in cache.entries):
                continue
            rule = entry if entry == UNMATCHED else cache.rule_entry(entry)
            if rule not in rows:
                reason = why_not_cached(cache, entry)
                rows[rule] = {**describe(full, full.table, rule), "misses": 0, "reason": reason}
            rows[rule]["misses"] += misses
    return nlargest(ROWS, rows.values(), key=lambda row: row["misses"])
