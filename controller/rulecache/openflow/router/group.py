"""The back ends of a router: one for its routes, and one for its access list, which shares their switch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from rulecache.cache.back_end import BackEnd
from rulecache.cache.cache import Cache
from rulecache.cache.counters import Counters
from rulecache.cache.live_table import LiveTable
from rulecache.openflow.group import SwitchGroup
from rulecache.openflow.router.pipeline import ACL, ROUTES, TABLES, Pipeline
from rulecache.openflow.router.switch import RouterSwitch
from rulecache.openflow.switch import CachingSwitch
from rulecache.openflow.wire.outbox import Outbox
from rulecache.settings.options import Settings
from rulecache.table.full import FullTable
from rulecache.table.routing import TO_KERNEL, RouterLink, RouterView

_LAST_TABLE = 254


class RouterGroup(SwitchGroup):
    def __init__(self, full: FullTable, settings: Settings, view: RouterView, acl: FullTable | None) -> None:
        super().__init__(full._replace(default=TO_KERNEL), settings)
        self.view = view
        # Whether a link behind a shared twin is down, when the kernel thinks otherwise.
        self.tell_kernel: Callable[[RouterLink, bool], None] = lambda link, is_down: None
        self.acl = None if acl is None else AclBackEnd(LiveTable(acl), self)
        if settings.table_id + len(TABLES) - 1 > _LAST_TABLE:
            raise settings.error("table_id", f"a router needs {len(TABLES)} tables, from this one on")
        caches = 1 + (acl is not None)
        needed = Pipeline(0, acl is not None, settings.extensions).most_fixed(view) + caches - 1
        if (settings.capacity or 0) < needed + caches:
            cause = f"this router has {needed} fixed entries, so give a capacity of {needed + caches} or more"
            raise settings.error("capacity", cause)

    def on_samples(self, now: float, headers: list[bytes]) -> None:
        for switch in self.switches.values():
            if isinstance(switch, RouterSwitch) and switch.cache.is_active:
                switch.on_samples(now, headers)

    def make_switch(
        self, dpid: int, outbox: Outbox, now: float, earlier: CachingSwitch | None
    ) -> CachingSwitch:
        caches = []
        for place, (back_end, table) in enumerate([(self, ROUTES), *([(self.acl, ACL)] if self.acl else [])]):
            counters = earlier.tables[place].cache.counters if earlier else Counters()
            settings = replace(back_end.settings, table_id=self.settings.table_id + table)
            caches.append(Cache(dpid, back_end.live, settings, counters, now))
            back_end.caches[dpid] = caches[-1]
        return RouterSwitch(caches, outbox, now, lambda: self.view, self.tell_kernel, earlier)


class AclBackEnd(BackEnd):
    def __init__(self, live: LiveTable, group: RouterGroup) -> None:
        # Most traffic meets the last rule or none. As a whole rule, the one needs all the others, and the
        # other cannot be cached at all.
        super().__init__(live, replace(group.settings, entries="slices"))
        self._group = group
        self.check_table(live.full)

    def lagging(self, now: float) -> list[int]:
        tables = {dpid: switch.tables[1] for dpid, switch in self._group.switches.items()}
        return [dpid for dpid, table in tables.items() if table.cache.is_active and not table.obeys(now)]

    def disconnected(self) -> list[int]:
        return self._group.disconnected()
