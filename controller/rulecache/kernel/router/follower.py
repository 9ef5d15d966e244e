"""Keeps a router's table in service equal to its kernel's."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping

from rulecache.kernel import messages, netlink, sysctl
from rulecache.kernel.follower import Follower
from rulecache.kernel.records import Event
from rulecache.kernel.resolver import Wiring
from rulecache.kernel.router.mirror import RouterMirror
from rulecache.kernel.router.resolver import RouterResolver
from rulecache.table.actions import Actions
from rulecache.table.edits import RouteEdits

_SETTINGS_SECONDS = 0.5  # between readings of the settings that bear on routes; not all are announced


class RouterFollower(Follower):
    _mirror: RouterMirror
    _linkdown: set[str]  # as it was before the latest dump

    def __init__(
        self,
        table: int,
        ports: Mapping[str, int],
        on_routes: Callable[[list[int], tuple[Actions, ...]], None],
        buffer_bytes: int = netlink.BUFFER_BYTES,
    ) -> None:
        """`on_routes` gets the own IPv4 prefixes and the multipaths, ahead of the edits that go with them."""
        self._on_routes = on_routes
        self._settings_due_at = 0.0
        super().__init__(table, Wiring(ports), buffer_bytes)

    def step(self, patience: float) -> RouteEdits:
        if time.monotonic() >= self._settings_due_at:
            self._settings_due_at = time.monotonic() + _SETTINGS_SECONDS
            self._mirror.set_ipv6_mtus(self._read_ipv6_mtus())
            self._mirror.outdated |= self._read_linkdown() != self._linkdown
        return super().step(patience)

    def _new_mirror(self) -> RouterMirror:
        self._linkdown = self._read_linkdown()
        mirror = RouterMirror(RouterResolver(self._wiring))
        mirror.set_ipv6_mtus(self._read_ipv6_mtus())
        return mirror

    def _decode(self, message: messages.Message) -> Event | None:
        return messages.decode(message, self.table, with_local=True)

    def _report(self) -> None:
        self._on_routes(self._mirror.own_ipv4(), self._mirror.multipaths())

    def _read_ipv6_mtus(self) -> dict[str, int]:
        return {name: sysctl.read(f"ipv6/conf/{name}/mtu") or 0 for name in self._wiring.ports}

    def _read_linkdown(self) -> set[str]:
        """Where a hop without a carrier is passed over. Only a new dump shows which hops that makes dead."""
        places = (f"ipv{n}/conf/{name}" for n in (4, 6) for name in ("all", *self._wiring.ports))
        return {place for place in places if sysctl.read(f"{place}/ignore_routes_with_linkdown")}
