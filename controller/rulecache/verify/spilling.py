"""Knows the entries by which a switch spills its misses, so that the proof does not take them for rules."""

from __future__ import annotations

from collections.abc import Iterable

from rulecache.errors import InputError
from rulecache.openflow.spill.ways import ways_back, ways_out
from rulecache.openflow.wire.cookies import SPILL_COOKIE
from rulecache.settings.options import Settings
from rulecache.verify.installed import Installed


def mark_spilling(flows: Iterable[Installed], settings: Settings) -> list[Installed]:
    """Marks those that are just what the settings call for. Any other is judged as a flow like the rest.

    So are the ways out, while a way back is missing: what returns would be lost, or taken for new traffic.
    """
    flows = list(flows)
    found = {(f.priority, f.match): f.actions for f in flows if f.cookie == SPILL_COOKIE and f.whole}
    if found and not settings.spill_port:
        raise InputError("this switch spills its misses; give the --spill-port and --spill-from of `run`")
    back = ways_back(settings)
    ways = {**back, **ways_out(settings)} if back.items() <= found.items() else back
    right = {key for key, actions in ways.items() if found.get(key) == actions}
    return [flow._replace(spills=flow.whole and (flow.priority, flow.match) in right) for flow in flows]
