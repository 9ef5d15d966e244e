"""One table, and the switches that share it."""

from __future__ import annotations

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from rulecache.cache.choice import make_policy
from rulecache.cache.counters import Counters
from rulecache.cache.live_table import ServedTable
from rulecache.cache.placed import PINNED_PRIORITY, TOP_PRIORITY
from rulecache.errors import InputError
from rulecache.formats.flows.port_names import PortNames, listed, naming
from rulecache.openflow.connection.stream import Connection
from rulecache.openflow.election import Election
from rulecache.openflow.ports import Description, agreed
from rulecache.openflow.spill.limits import check_options, check_spillable
from rulecache.openflow.spill.pool import Pool
from rulecache.openflow.spill.software import SoftwareSwitch
from rulecache.openflow.switch import Switch
from rulecache.openflow.wire.outbox import Outbox
from rulecache.policies import find_policy
from rulecache.settings.options import Settings
from rulecache.table.build import renumbered
from rulecache.table.full import FullTable

log = logging.getLogger("rulecache")

MOST_GONE = 64  # disconnected switches that are remembered


def check_policy(settings: Settings) -> None:
    check_options(settings)
    for own in (settings, *settings.switches.values()):
        try:
            find_policy(own.policy)
        except InputError as error:
            raise own.error("policy", error.cause) from None


def check_table(full: FullTable, settings: Settings) -> None:
    """Raises unless the table suits the room and the policy of every switch."""
    for own in (settings, *settings.switches.values()):
        room = min(own.capacity or PINNED_PRIORITY, PINNED_PRIORITY - TOP_PRIORITY)
        if len(full.pinned) > room:
            raise own.error("pinned", f"{len(full.pinned)} pinned entries, but room for {room}")
        make_policy(full, own, own.capacity or 0)


class Controller:
    def __init__(self, full: FullTable, settings: Settings, ports: PortNames | None = None) -> None:
        """`ports` is what the table was read with, if it may name any."""
        check_policy(settings)
        check_table(full, settings)
        check_spillable(settings, full)
        self.served = ServedTable(full)
        self.spill = Pool(self.served, settings)
        self.settings = settings
        self.switches: dict[int, Switch] = {}  # as last connected
        self._connections: dict[int, Connection] = {}
        self._standing_by: set[int] = set()
        self.bound_ports = dict(ports.used) if ports else {}
        self.waiting_ports = dict(ports.waiting) if ports else {}  # with their provisional numbers
        if self.waiting_ports:
            log.info("the first switch with the ports %s will give their numbers", listed(self.waiting_ports))

    @property
    def uses_port_names(self) -> bool:
        """If so, a switch must describe its ports and be admitted before it is attached."""
        return bool(self.bound_ports or self.waiting_ports)

    def admit(self, ports: Description) -> str | None:
        """Why a switch with these ports is refused. The first that is not gives the names their numbers."""
        refusal = ports.conflict(self.bound_ports) or ports.lack([*self.bound_ports, *self.waiting_ports])
        if self.waiting_ports and not refusal:
            numbers = ports.numbers()
            real = {provisional: numbers[name] for name, provisional in self.waiting_ports.items()}
            self.served.replace(renumbered(self.served.full, real))
            self.bound_ports.update({name: numbers[name] for name in self.waiting_ports})
            self.waiting_ports = {}
        return refusal

    @contextmanager
    def naming_ports(self) -> Iterator[None]:
        """Read a change inside this, by `load_table` or `parse_flow`, and it may call ports by name.

        A name must be in use already, be configured, or have one number on all the connected switches.
        """
        known = {**agreed(self._descriptions()), **self.settings.port_names, **self.bound_ports}
        remedy = "every connected switch, and at least one, must have it under one number"
        with naming(PortNames(known, remedy=remedy)) as names:
            yield
        for ports in self._descriptions():
            if refusal := ports.conflict(names.used):
                raise InputError(f"a connected switch disagrees: {refusal}")
        self.bound_ports = {**self.bound_ports, **names.used}

    def _descriptions(self) -> list[Description]:
        return [connection.ports for connection in list(self._connections.values())]

    def join(self, connection: Connection, dpid: int) -> Election:
        """An admitted switch. Its election says whether it is to be attached."""
        # No two controllers on one host can have the same addresses.
        name = f"{socket.gethostname()} {self.settings.listen} {self.settings.http}"
        if self.spill.is_software(dpid):
            return Election(connection.outbox, name, lambda now: None, self.spill.has_outlet)
        if dpid in self._connections:
            log.warning("switch %d connected again; closing its earlier connection", dpid)
            self._connections[dpid].close()
        self._connections[dpid] = connection
        self.served.undecided.add(dpid)
        return Election(connection.outbox, name, self.served.digest)

    def attach(self, connection: Connection, dpid: int, now: float) -> Switch | SoftwareSwitch:
        """This controller has become the switch's master."""
        if self.spill.is_software(dpid):
            return self.spill.attach_software(dpid, connection.outbox)
        if dpid in self._standing_by:
            self._standing_by.remove(dpid)
            log.warning("switch %d: its master has fallen silent; taking over", dpid)
        switch = self._new_switch(dpid, connection.outbox, now)
        self.served.undecided.discard(dpid)
        self.served.switches.append(switch)
        self.spill.attach(switch, connection.outbox)
        return switch

    def stand_by(self, connection: Connection, dpid: int, now: float) -> None:
        self._detach(connection)
        if dpid in self._connections and dpid not in self._standing_by:
            self._standing_by.add(dpid)
            self.served.undecided.discard(dpid)
            level = logging.INFO if connection.switch is None else logging.WARNING
            log.log(level, "switch %d: another controller is its master; standing by", dpid)
            if dpid not in self.switches:
                self._new_switch(dpid, Outbox(), now)  # only so that it has a status

    def leave(self, connection: Connection) -> None:
        self._detach(connection)
        dpid = connection.dpid
        if dpid is not None and self._connections.get(dpid) is connection:
            log.info("switch %d: disconnected", dpid)
            del self._connections[dpid]
            self._standing_by.discard(dpid)
            self.served.undecided.discard(dpid)
            if dpid in self.switches:
                self._remember_last(dpid)

    def is_connected(self, dpid: int) -> bool:
        return dpid in self._connections

    def disconnected(self) -> list[int]:
        return sorted(self.switches.keys() - self._connections.keys())

    def _new_switch(self, dpid: int, outbox: Outbox, now: float) -> Switch:
        earlier, settings = self.switches.get(dpid), self.settings.switches.get(dpid, self.settings)
        counters = earlier.counters if earlier else Counters()
        self.switches[dpid] = Switch(dpid, self.served, settings, counters, outbox, now, earlier)
        return self.switches[dpid]

    def _detach(self, connection: Connection) -> None:
        self.spill.detach(connection.switch)
        if isinstance(connection.switch, Switch):
            self.served.switches.remove(connection.switch)

    def _remember_last(self, dpid: int) -> None:
        self.switches[dpid] = self.switches.pop(dpid)
        for forgotten in [each for each in self.switches if each not in self._connections][:-MOST_GONE]:
            del self.switches[forgotten]

    def status(self) -> dict[str, Any]:
        switches = [
            {
                "dpid": dpid,
                "connected": dpid in self._connections,
                "rules": self.served.full.table.rule_count,
                "policy": switch.policy.name,
                "capacity": switch.installer.capacity,
                "entries": 0 if dpid in self._standing_by else len(switch.installer),
                **self._role(switch),
                "kept": switch.kept,
                **asdict(switch.counters),
                "delays": switch.counters.delays(),
                **({"spill": switch.spill.status()} if switch.spill else {}),
            }
            for dpid, switch in sorted(self.switches.items())
        ]
        return {"rules": self.served.full.table.rule_count, "switches": switches}

    def _role(self, switch: Switch) -> dict[str, Any]:
        connection = self._connections.get(switch.dpid)
        election = connection.election if connection else None
        if election is None:
            return {"role": None, "tables_differ": False, "warnings": []}
        warnings = switch.warnings if election.leads else []
        if not election.has_roles:
            warnings.append("it has no controller roles; give it no second controller")
        if election.tables_differ:
            other = "standby" if election.leads else "master"
            warnings.append(f"its {other} holds a different table; send each change to both controllers")
        role = "master" if election.leads else "standby"
        return {"role": role, "tables_differ": election.tables_differ, "warnings": warnings}
