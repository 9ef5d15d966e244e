"""`/api/v1/insight` and `/api/v1/explain`: what one switch's cache is doing, and why."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from rulecache.service.insight import ranking
from rulecache.service.insight.explain import explain, parse_packet
from rulecache.service.insight.watcher import Watcher
from rulecache.settings import values
from rulecache.web.messages import Reply, Request, json_reply

if TYPE_CHECKING:
    from rulecache.cache.live_table import ServedTable
    from rulecache.openflow.switch import Switch

_watcher = cache(Watcher)  # made on first use, when the framework has chosen its kind of threads


def get_insight(request: Request) -> Reply:
    request.allow_only()
    _, switch = _choose(request)
    if switch is None:
        return json_reply({"dpid": None, "busiest": [], "missing": [], "curve": []})
    curve = _watcher().curve(switch, request.controller)
    return json_reply(
        {
            "dpid": switch.dpid,
            "busiest": ranking.busiest(switch, request.controller),
            "missing": ranking.missing(switch, request.controller),
            "curve": [{"capacity": capacity, "miss_ratio": round(ratio, 4)} for capacity, ratio in curve],
        }
    )


def get_explanation(request: Request) -> Reply:
    request.allow_only("packet")
    text = request.text("packet") or ""
    served, switch = _choose(request)
    return json_reply(explain(parse_packet(text), served, switch, request.controller))


def _choose(request: Request) -> tuple[ServedTable, Switch | None]:
    """The switch that was named, or else the first; if it is connected."""
    given = request.text("dpid")
    with request.controller() as controller:
        connected = {switch.dpid: switch for each in request.changers for switch in each.served.switches}
        switch = connected.get(min(connected, default=0) if given is None else values.dpid(given))
        return switch.served if switch else controller.served, switch
