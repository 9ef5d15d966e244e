"""The table, and the switches that share it."""

from __future__ import annotations

import logging
from dataclasses import asdict
from typing import Any

from rulecache.config import Settings
from rulecache.errors import InputError
from rulecache.openflow.cache import make_policy
from rulecache.openflow.connection import Connection
from rulecache.openflow.counters import Counters
from rulecache.openflow.flows import PINNED_PRIORITY, TOP_PRIORITY
from rulecache.openflow.served import ServedTable
from rulecache.openflow.switch import Switch
from rulecache.policies import find_policy
from rulecache.table.full import FullTable

log = logging.getLogger("rulecache")


def check_policy(settings: Settings) -> None:
    try:
        find_policy(settings.policy)
    except InputError as error:
        raise settings.error("policy", error.cause) from None


class Controller:
    def __init__(self, full: FullTable, settings: Settings) -> None:
        check_policy(settings)
        room = min(settings.capacity or PINNED_PRIORITY, PINNED_PRIORITY - TOP_PRIORITY)
        if len(full.pinned) > room:
            raise settings.error("pinned", f"{len(full.pinned)} pinned entries, but room for {room}")
        make_policy(full, settings, settings.capacity or 0)  # it may say that it does not suit the table
        self.served = ServedTable(full)
        self.settings = settings
        self.switches: dict[int, Switch] = {}  # as last connected
        self._connections: dict[int, Connection] = {}

    def attach(self, connection: Connection, dpid: int, now: float) -> Switch:
        if dpid in self._connections:
            log.warning("switch %d connected again; closing its earlier connection", dpid)
            self._connections[dpid].close()
        counters = self.switches[dpid].counters if dpid in self.switches else Counters()
        self.switches[dpid] = Switch(dpid, self.served, self.settings, counters, connection.outbox, now)
        self._connections[dpid] = connection
        self.served.switches.append(self.switches[dpid])
        return self.switches[dpid]

    def detach(self, connection: Connection) -> None:
        if connection.switch is not None:
            log.info("switch %d: disconnected", connection.switch.dpid)
            connection.switch.served.switches.remove(connection.switch)
            del self._connections[connection.switch.dpid]

    def status(self) -> dict[str, Any]:
        switches = [
            {
                "dpid": dpid,
                "connected": dpid in self._connections,
                "policy": switch.policy.name,
                "capacity": switch.installer.capacity,
                "entries": len(switch.installer),
                "kept": switch.kept,
                **asdict(switch.counters),
            }
            for dpid, switch in sorted(self.switches.items())
        ]
        return {"rules": self.served.full.table.rule_count, "switches": switches}
