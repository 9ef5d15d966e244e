"""The OpenFlow switches that share one table: who they are, what they call their ports, and their status."""

from __future__ import annotations

import logging
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rulecache.cache.back_end import BackEnd
from rulecache.cache.cache import Cache
from rulecache.cache.counters import Counters
from rulecache.cache.live_table import LiveTable
from rulecache.errors import InputError
from rulecache.formats.flows.port_names import PortNames, listed, naming
from rulecache.openflow.election import Election
from rulecache.openflow.miss_path import MissPath
from rulecache.openflow.ports import Description, agreed
from rulecache.openflow.spill import limits
from rulecache.openflow.spill.pool import Pool
from rulecache.openflow.spill.software import SoftwareSwitch
from rulecache.openflow.switch import CachingSwitch
from rulecache.openflow.wire import packet_out
from rulecache.openflow.wire.outbox import Outbox
from rulecache.policies import find_policy
from rulecache.settings.options import Settings
from rulecache.table.build import renumbered
from rulecache.table.full import FullTable
from rulecache.table.rules import Rules

log = logging.getLogger("rulecache")

MOST_GONE = 64  # disconnected switches that are remembered


def check_policy(settings: Settings) -> None:
    limits.check_options(settings)
    for own in (settings, *settings.switches.values()):
        try:
            find_policy(own.policy)
        except InputError as error:
            raise own.error("policy", error.cause) from None


class Member(ABC):
    """A switch's connection, as its group sees it."""

    def __init__(self) -> None:
        self.dpid: int | None = None
        self.ports = Description()
        self.outbox = Outbox()
        self.election: Election | None = None  # from when the switch is admitted
        self.switch: CachingSwitch | SoftwareSwitch | None = None  # while this controller is its master

    @abstractmethod
    def close(self) -> None: ...


class SwitchGroup(BackEnd):
    def __init__(self, full: FullTable, settings: Settings, ports: PortNames | None = None) -> None:
        """`ports` is what the table was read with, if it may name any."""
        super().__init__(LiveTable(full, packet_out.prepared), settings)
        check_policy(settings)
        self.check_table(full)
        limits.check_spillable(settings, full)
        self.pool = Pool(self.live, settings)
        self.switches: dict[int, CachingSwitch] = {}  # as last connected
        self._members: dict[int, Member] = {}  # those connected
        self._standing_by: set[int] = set()
        self.bound_ports = dict(ports.used) if ports else {}
        self.waiting_ports = dict(ports.waiting) if ports else {}  # with their provisional numbers
        if self.waiting_ports:
            log.info("the first switch with the ports %s will give their numbers", listed(self.waiting_ports))

    def check_rules(self, rules: Rules, source: str | None) -> None:
        limits.check_rules(self.settings, rules, source)

    def lagging(self, now: float) -> list[int]:
        """Also those that have yet to say who their master is."""
        return [
            dpid
            for dpid, member in self._members.items()
            if dpid not in self._standing_by and not (member.switch and self.switches[dpid].obeys(now))
        ]

    def disconnected(self) -> list[int]:
        return sorted(self.switches.keys() - self._members.keys())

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
            self.live.replace(renumbered(self.live.full, real))
            self.bound_ports.update({name: numbers[name] for name in self.waiting_ports})
            self.waiting_ports = {}
        return refusal

    @contextmanager
    def naming_ports(self) -> Iterator[None]:
        """A name must be in use already, be configured, or have one number on all the connected switches."""
        known = {**agreed(self._descriptions()), **self.settings.port_names, **self.bound_ports}
        remedy = "every connected switch, and at least one, must have it under one number"
        with naming(PortNames(known, remedy=remedy)) as names:
            yield
        for ports in self._descriptions():
            if refusal := ports.conflict(names.used):
                raise InputError(f"a connected switch disagrees: {refusal}")
        self.bound_ports = {**self.bound_ports, **names.used}

    def _descriptions(self) -> list[Description]:
        return [member.ports for member in list(self._members.values())]

    def join(self, member: Member, dpid: int) -> Election:
        """An admitted switch. Its election says whether it is to be attached."""
        # No two controllers on one host can have the same addresses.
        name = f"{socket.gethostname()} {self.settings.listen} {self.settings.http}"
        if self.pool.is_software(dpid):  # it must obey the controller that the caching switch obeys
            return Election(member.outbox, name, lambda now: None, lambda: self.pool.outlet() is not None)
        if dpid in self._members:
            log.warning("switch %d connected again; closing its earlier connection", dpid)
            self._members[dpid].close()
        self._members[dpid] = member
        return Election(member.outbox, name, self.live.digest)

    def attach(self, member: Member, dpid: int, now: float) -> None:
        """This controller has become the switch's master."""
        if self.pool.is_software(dpid):
            member.switch = self.pool.attach(dpid, member.outbox)
            return
        if dpid in self._standing_by:
            self._standing_by.remove(dpid)
            log.warning("switch %d: its master has fallen silent; taking over", dpid)
        member.switch = self.switches[dpid] = self.make_switch(
            dpid, member.outbox, now, self.switches.get(dpid)
        )
        for table in self.switches[dpid].tables:
            table.cache.live.followers[table.cache] = None

    def stand_by(self, member: Member, dpid: int, now: float) -> None:
        self._detach(member)
        if dpid in self._members and dpid not in self._standing_by:
            self._standing_by.add(dpid)
            level = logging.INFO if member.switch is None else logging.WARNING
            log.log(level, "switch %d: another controller is its master; standing by", dpid)
            if dpid not in self.switches:
                self.switches[dpid] = self.make_switch(
                    dpid, Outbox(), now, None
                )  # only so that it has a status
        member.switch = None

    def leave(self, member: Member) -> None:
        self._detach(member)
        dpid = member.dpid
        if dpid is None or self._members.get(dpid) is not member:
            return
        log.info("switch %d: disconnected", dpid)
        del self._members[dpid]
        self._standing_by.discard(dpid)
        if dpid in self.switches:
            self.switches[dpid] = self.switches.pop(dpid)  # the last to be forgotten
        for forgotten in [each for each in self.switches if each not in self._members][:-MOST_GONE]:
            del self.switches[forgotten], self.caches[forgotten]

    def make_switch(
        self, dpid: int, outbox: Outbox, now: float, earlier: CachingSwitch | None
    ) -> CachingSwitch:
        settings = self.settings.switches.get(dpid, self.settings)
        counters = earlier.cache.counters if earlier else Counters()
        cache = self.caches[dpid] = Cache(dpid, self.live, settings, counters, now)
        miss_path = self.pool.new_outlet if dpid == settings.spill_for else MissPath
        return CachingSwitch(cache, outbox, now, miss_path, earlier)

    def _detach(self, member: Member) -> None:
        if isinstance(member.switch, CachingSwitch):
            for table in member.switch.tables:
                del table.cache.live.followers[table.cache]
        elif member.switch:
            self.pool.detach(member.switch)

    def status(self) -> dict[str, Any]:
        rules = self.live.full.table.rule_count
        switches = [
            {
                "dpid": dpid,
                "connected": dpid in self._members,
                "rules": rules,
                **switch.status(),
                **self._role(dpid),
                **({"entries": 0} if dpid in self._standing_by else {}),
            }
            for dpid, switch in sorted(self.switches.items())
        ]
        return {"rules": rules, "switches": switches}

    def _role(self, dpid: int) -> dict[str, Any]:
        election = self._members[dpid].election if dpid in self._members else None
        if election is None:
            return {"role": None, "tables_differ": False, "warnings": []}
        warnings = self.switches[dpid].warnings if election.leads else []
        if not election.has_roles:
            warnings.append("it has no controller roles; give it no second controller")
        if election.tables_differ:
            other = "standby" if election.leads else "master"
            warnings.append(f"its {other} holds a different table; send each change to both controllers")
        role = "master" if election.leads else "standby"
        return {"role": role, "tables_differ": election.tables_differ, "warnings": warnings}
