"""One packet at a router: its route, its rule in the access list, and whether the switch forwards it."""

from __future__ import annotations

from typing import Any

from rulecache.openflow.router.group import RouterGroup
from rulecache.openflow.router.switch import RouterSwitch
from rulecache.service.insight import Locked, reasons
from rulecache.service.insight.explain import explain
from rulecache.table.fields import FIELDS, HEADER_BYTES
from rulecache.table.match import Match
from rulecache.table.routing import TO_KERNEL


def explain_routed(packet: Match, group: RouterGroup, dpid: int | None, locked: Locked) -> dict[str, Any]:
    """For a packet that is to be routed, and that none of the gate's guards stops."""
    with locked():
        switch = None if dpid is None else group.switches.get(dpid)
        caches = [table.cache for table in switch.tables] if switch else [None, None]
        actions = group.live.full.outcome(packet.value.to_bytes(HEADER_BYTES, "big")).actions or ()
    answer = explain(packet, group.live, caches[0], locked)
    if group.acl and actions and actions != TO_KERNEL:
        acl = answer["acl"] = explain(packet, group.acl.live, caches[1], locked)
        if answer["cached"] and not acl["cached"]:
            answer.update(cached=False, reason=f"in the access list, {acl['reason']}")
    if isinstance(switch, RouterSwitch):
        with locked():
            if switch.pipeline.route(actions) == switch.pipeline.to_kernel:
                answer.update(
                    cached=False, reason=reasons.KERNELS if actions == TO_KERNEL else reasons.UNABLE
                )
            elif FIELDS["eth_type"].read(packet.value) not in switch.families_cached:
                answer.update(cached=False, reason=reasons.SHUT)
    return answer
