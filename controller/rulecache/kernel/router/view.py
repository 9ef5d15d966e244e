"""Keeps the `RouterView` current.

Links have a subscription and a thread of their own. So the switch leaves a dead link at once, even while the
follower is reading a million routes.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NoReturn

from pyroute2.netlink import rtnl

from rulecache.kernel import messages, netlink
from rulecache.kernel.hazards import FAMILIES, UNSEEN, find_hazards
from rulecache.kernel.mirror import put
from rulecache.kernel.records import Link, LinkEvent
from rulecache.table import prefix
from rulecache.table.actions import Actions
from rulecache.table.routing import RouterLink, RouterView

log = logging.getLogger("rulecache")

HAZARD_SECONDS = 2.0
_HAZARD_SHARE = 0.05  # of a processor, at most: a large firewall takes long to read
_LONGEST_REST = 10.0  # seconds
_BUFFER_BYTES = 1 << 20
_BATCH = 1000  # messages


class ViewKeeper:
    def __init__(
        self, table: int, ports: Mapping[str, int], twins: Mapping[str, int], lock: threading.Lock
    ) -> None:
        self.view = RouterView()
        self.on_change: Callable[[RouterView], None] = lambda _: None  # called with the lock held
        self._table, self._ports, self._twins, self._lock = table, ports, twins, lock
        self._links: dict[int, Link] = {}
        self._links_changed = threading.Event()
        self._warnings: dict[str, list[str]] = {"hazards": [], "links": [], "routes": []}
        self._subscribe()
        self.check_hazards()
        log.info("%s", UNSEEN)

    def watch_links(self) -> NoReturn:
        while True:
            self.read_links(60)

    def watch_hazards(self) -> NoReturn:
        while True:
            self._links_changed.wait(HAZARD_SECONDS)
            self._links_changed.clear()
            began = time.thread_time()
            self.check_hazards()
            time.sleep(min((time.thread_time() - began) / _HAZARD_SHARE, _LONGEST_REST))

    def read_links(self, patience: float) -> None:
        self._subscription.wait(patience)
        try:
            self._on_links(self._subscription.read(_BATCH))
        except netlink.LostTrack:
            self._subscription.close()
            self._subscribe()

    def check_hazards(self) -> None:
        causes: dict[str, set[int]] = {}
        for family, text in find_hazards(self._ports, self._table):
            causes.setdefault(text, set()).add(family)
        warnings = [
            f"the kernel forwards all {' and '.join(FAMILIES[each] for each in sorted(families))}: {text}"
            for text, families in causes.items()
        ]
        families = frozenset(FAMILIES).difference(*causes.values())
        self._update("hazards", warnings, lambda view: view._replace(families=families))

    def on_routes(self, own_ipv4: list[int], multipaths: tuple[Actions, ...]) -> None:
        own = tuple(address for address, length, _ in map(prefix.unpack, own_ipv4) if length == 32)
        warnings = [
            f"all of {prefix.to_text(where)} is local; the kernel drops packets that claim to come from "
            "there, and the switch does not; deny them in the access list"
            for where in own_ipv4
            if prefix.unpack(where)[1] < 32
        ]
        self._update("routes", warnings, lambda view: view._replace(own_ipv4=own, multipaths=multipaths))

    def _subscribe(self) -> None:
        self._subscription = netlink.Subscription(_BUFFER_BYTES, rtnl.RTMGRP_LINK)
        self._links.clear()
        self._on_links(netlink.links())

    def _on_links(self, arrived: list[messages.Message]) -> None:
        for message in arrived:
            if isinstance(event := messages.decode(message, self._table), LinkEvent):
                put(self._links, *event)
        named = {link.name: link for link in self._links.values()}
        found = [
            RouterLink(name, port, self._twins[name], link.mac, link.up and link.carrier)
            for name, port in sorted(self._ports.items())
            if (link := named.get(name)) and link.mac is not None
        ]
        # On a shared twin, only its MAC address tells which link the kernel sends a frame to.
        ways = [(link.twin, link.mac) for link in found]
        links = tuple(link for link in found if ways.count((link.twin, link.mac)) == 1)
        if links != self.view.links:
            self._links_changed.set()
        warnings = list(self._left_out(named, links))
        self._update("links", warnings, lambda view: view._replace(links=links))

    def _left_out(self, named: Mapping[str, Link], links: tuple[RouterLink, ...]) -> Iterator[str]:
        for name in sorted(self._ports.keys() - {link.name for link in links}):
            cause = f"{name} shares both its twin and its MAC address with another interface; change one"
            if name not in named:
                cause = f"there is no interface {name}"
            elif named[name].mac is None:
                cause = f"{name} is not an Ethernet interface"
            yield f"port {self._ports[name]} is out of service: {cause}"

    def _update(self, topic: str, warnings: list[str], changed: Callable[[RouterView], RouterView]) -> None:
        """Each topic has one thread, so only a change needs the lock."""
        before, view = self._warnings[topic], self.view
        if warnings == before and changed(view) == view:
            return
        with self._lock:
            self._warnings[topic] = warnings
            everything = tuple(text for each in self._warnings.values() for text in each)
            self.view = changed(self.view)._replace(warnings=everything)
            self.on_change(self.view)
        for text in warnings:
            if text not in before:
                log.warning("%s", text)
        for text in before:
            if text not in warnings:
                log.info("no longer so: %s", text)
