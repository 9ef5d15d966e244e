"""All the switches of one process: which table each is served from, and which are let in."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rulecache.openflow.controller import Controller
    from rulecache.openflow.session import Session

log = logging.getLogger("rulecache")

# Together they keep sockets below the 1,024 that `select` can watch, and that a process is usually given.
MOST_SWITCHES = 512
MOST_HANDSHAKES = 256
_MOST_REFUSALS = 1000
_REPEAT_SECONDS = 3600


class Fleet:
    """Always: at most one session has a given datapath id."""

    def __init__(self, controllers: Sequence[Controller]) -> None:
        """One for each table, the main one first."""
        self.controllers = controllers
        self.settings = controllers[0].settings
        self.sessions: dict[int, Session] = {}
        self.handshakes: set[Session] = set()
        self.refusals = 0
        self._by_dpid = {dpid: each for each in controllers for dpid in each.settings.switches}
        self._said: dict[tuple[str, str], float] = {}

    def controller_of(self, dpid: int) -> Controller:
        return self._by_dpid.get(dpid, self.controllers[0])

    def knows(self, dpid: int) -> bool:
        named = dpid in self._by_dpid or dpid in self.settings.allowed_dpids
        return named or dpid in self.controllers[0].switches

    def objection(self, dpid: int) -> str | None:
        if self.settings.allowed_dpids and dpid not in self.settings.allowed_dpids:
            return "its datapath id is not among the allowed_dpids"
        if len(self.sessions) >= MOST_SWITCHES and dpid not in self.sessions:
            return f"{MOST_SWITCHES} switches are connected, which is the limit"
        return None

    def on_refusal(self, now: float, who: str, cause: str) -> None:
        """A refused switch tries again every few seconds, so the log has each cause once an hour."""
        self.refusals += 1
        while self._said and now - next(iter(self._said.values())) > _REPEAT_SECONDS:
            del self._said[next(iter(self._said))]
        if (who, cause) not in self._said and len(self._said) < _MOST_REFUSALS:
            self._said[who, cause] = now
            log.error("%s is refused: %s", who, cause)

    def status(self) -> dict[str, Any]:
        switches = [switch for each in self.controllers for switch in each.status()["switches"]]
        return {"switches": sorted(switches, key=lambda switch: switch["dpid"]), "refusals": self.refusals}
