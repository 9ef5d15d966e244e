"""The software switches that are connected, and the one caching switch that they serve."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from rulecache.openflow.spill.outlet import Outlet
from rulecache.openflow.spill.software import SoftwareSwitch
from rulecache.openflow.wire.outbox import Outbox
from rulecache.settings.options import Settings

if TYPE_CHECKING:
    from rulecache.cache.live_table import ServedTable
    from rulecache.openflow.switch import Switch

log = logging.getLogger("rulecache")


class Pool:
    def __init__(self, served: ServedTable, settings: Settings) -> None:
        self._served = served
        self._settings = settings
        self._software = served.software
        self._outlet: Outlet | None = None

    def is_software(self, dpid: int) -> bool:
        return dpid in (self._settings.spill_port or {}).values()

    def has_outlet(self) -> bool:
        """Of two controllers, the software switches must obey the one that the caching switch obeys."""
        return self._outlet is not None

    def attach_software(self, dpid: int, outbox: Outbox) -> SoftwareSwitch:
        log.info("software switch %d: connected", dpid)
        self._software[dpid] = SoftwareSwitch(dpid, self._served, self._settings, outbox)
        return self._software[dpid]

    def attach(self, switch: Switch, outbox: Outbox) -> None:
        if switch.dpid == self._settings.spill_for:
            self._outlet = switch.spill = Outlet(switch, outbox, self._software)

    def detach(self, gone: Switch | SoftwareSwitch | None) -> None:
        if self._outlet and self._outlet.switch is gone:
            self._outlet = None
        elif gone and self._software.get(gone.dpid) is gone:
            log.warning("software switch %d: disconnected", gone.dpid)
            del self._software[gone.dpid]

    def on_message(self, software: SoftwareSwitch, now: float, kind: int, xid: int, message: bytes) -> bool:
        return software.on_message(now, kind, xid, message, self._outlet)

    def tick(self, software: SoftwareSwitch, now: float) -> None:
        if self._outlet:
            self._outlet.pass_on_samples(now)
        if self._software.get(software.dpid) is software:  # else it has connected again
            software.tick(now, self._outlet)
