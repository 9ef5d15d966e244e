"""`/api/v1/verify`: read a switch's table afresh, and prove it against the running table.

The proof runs outside the lock, so misses are answered meanwhile. If the table changes under it, its
result is thrown away and it starts again.
"""

from __future__ import annotations

import time

from rulecache.errors import InputError
from rulecache.openflow.group import SwitchGroup
from rulecache.openflow.switch import CachingSwitch
from rulecache.verify.installed import from_stats
from rulecache.verify.proof import Result, prove
from rulecache.verify.spilling import mark_spilling
from rulecache.web.messages import Reply, Request, json_reply

_PATIENCE_SECONDS = 5


def get_verdict(request: Request) -> Reply:
    request.allow_only("dpid")
    dpid = None if request.text("dpid") is None else request.whole("dpid", 0, 2**64 - 1)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with request.locked() as group:
            switch = _choose(group, dpid)
        if result := _attempt(request, switch, deadline):
            return json_reply({"dpid": switch.cache.dpid, **result.as_json(), "warnings": switch.warnings})
    raise InputError(
        f"no steady reading in {_PATIENCE_SECONDS} s: the switch does not answer, or the table keeps changing"
    )


def _choose(group: SwitchGroup, dpid: int | None) -> CachingSwitch:
    connected = {key: each for key, each in group.switches.items() if each.cache.is_active}
    if dpid is None and len(connected) == 1:
        (dpid,) = connected
    if dpid is not None and dpid in connected:
        return connected[dpid]
    if not connected:
        if len(group.disconnected()) < len(group.switches):
            raise InputError("this controller is standing by; give --http the master's address")
        raise InputError("no switch is connected")
    raise InputError(f"give --dpid, one of the connected switches: {', '.join(map(str, sorted(connected)))}")


def _attempt(request: Request, switch: CachingSwitch, deadline: float) -> Result | None:
    cache = switch.cache
    with request.locked():
        surveys, version, full = switch.table.audit.ask(), cache.table_version, cache.live.full

    def is_steady() -> bool:
        with request.locked():
            return cache.table_version == version and cache.is_active

    while True:
        time.sleep(0.01)
        if time.monotonic() > deadline or not is_steady():
            return None
        with request.locked():
            if surveys and not surveys[0].waiting:
                break
    if surveys[0].failed:
        raise InputError(f"switch {cache.dpid} does not tell what its table holds")
    try:
        flows = map(from_stats, surveys[0].found)
        result = prove(
            mark_spilling(flows, cache.settings) if cache.dpid == cache.settings.spill_for else flows, full
        )
    except (LookupError, RuntimeError):  # as when a route is deleted in the middle of a walk
        if is_steady():
            raise
        return None
    return result if is_steady() else None
