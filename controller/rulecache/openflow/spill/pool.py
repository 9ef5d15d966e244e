"""The software switches that are connected, and the one caching switch that they serve."""

from __future__ import annotations

import logging

from rulecache.cache.cache import Cache
from rulecache.cache.live_table import LiveTable
from rulecache.openflow.parsing import Parsing
from rulecache.openflow.spill.outlet import Outlet
from rulecache.openflow.spill.software import SoftwareSwitch
from rulecache.openflow.wire.outbox import Outbox
from rulecache.settings.options import Settings

log = logging.getLogger("rulecache")


class Pool:
    def __init__(self, live: LiveTable, settings: Settings) -> None:
        self._live = live
        self._settings = settings
        self._software: dict[int, SoftwareSwitch] = {}
        self._outlet: Outlet | None = None

    def is_software(self, dpid: int) -> bool:
        return dpid in (self._settings.spill_port or {}).values()

    def outlet(self) -> Outlet | None:
        """While this controller is the caching switch's master."""
        return self._outlet if self._outlet and self._outlet.cache.is_active else None

    def new_outlet(self, outbox: Outbox, cache: Cache, parsing: Parsing) -> Outlet:
        self._outlet = Outlet(outbox, cache, parsing, self._software)
        return self._outlet

    def attach(self, dpid: int, outbox: Outbox) -> SoftwareSwitch:
        log.info("software switch %d: connected", dpid)
        software = self._software[dpid] = SoftwareSwitch(
            dpid, self._live, self._settings, outbox, self.outlet
        )
        self._live.followers[software] = None
        return software

    def detach(self, software: SoftwareSwitch) -> None:
        del self._live.followers[software]
        if self._software.get(software.dpid) is software:  # else it has connected again
            log.warning("software switch %d: disconnected", software.dpid)
            del self._software[software.dpid]
