"""The entries that spilling needs in the caching switch.

A way out stands just above the table-miss entry, and leads to a select group of the spill ports in
service. The ways back stand above all other entries, with a guard below them, so nothing that comes from
a spill port is ever taken for new traffic.
"""

from __future__ import annotations

from rulecache.cache.placed import PINNED_PRIORITY
from rulecache.settings.options import Settings
from rulecache.table.actions import DROP, Action, Actions
from rulecache.table.fields import VLAN_PRESENT
from rulecache.table.match import Match

GROUP_ID = 63
_OUT, _GUARD, _BACK = 1, PINNED_PRIORITY + 1, PINNED_PRIORITY + 2

Key = tuple[int, Match]  # an entry's priority and match
Ways = dict[Key, Actions]


def tag(port: int) -> Action:
    return Action("set_field", VLAN_PRESENT | port, "vlan_vid")


def ways_out(settings: Settings) -> Ways:
    untagged = Match().with_field("vlan_vid", 0)
    return {
        (_OUT, untagged.with_field("in_port", port)): (
            Action("push_vlan", 0x8100),
            tag(port),
            Action("group", GROUP_ID),
        )
        for port in settings.spill_from
    }


def ways_back(settings: Settings) -> Ways:
    """With their guards."""
    ways: Ways = {}
    for link in settings.spill_port or ():
        returned = Match().with_field("in_port", link)
        ways[_GUARD, returned] = DROP
        for port in settings.spill_from:
            tagged = returned.with_field("vlan_vid", VLAN_PRESENT | port)
            ways[_BACK, tagged] = Action("pop_vlan"), Action("output", port)
    return ways


def reserved(settings: Settings) -> int:
    """How many they are. Counted, not listed: a setting that is far too large must be refused quickly."""
    edges, links = len(settings.spill_from), len(settings.spill_port or ())
    return edges + links * (edges + 1)
