"""A router's switch: a cache of routes, one of the access list, and the fixed entries around them."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rulecache.cache.cache import Cache
from rulecache.cache.pacing import Retry
from rulecache.cache.placed import Placed
from rulecache.openflow import wire
from rulecache.openflow.flow_table import SILENCE_SECONDS, FlowTable
from rulecache.openflow.hits import is_kept, packets_since
from rulecache.openflow.miss_path import MissPath
from rulecache.openflow.parsing import NORMAL, Parsing
from rulecache.openflow.ports import PORT_STATUS
from rulecache.openflow.router.fixed import FixedEntries, Reading
from rulecache.openflow.router.pipeline import ROUTES, Fixed, Pipeline
from rulecache.openflow.router.room import SharedRoom
from rulecache.openflow.switch import CachingSwitch
from rulecache.openflow.wire.cookies import FIXED_COOKIE, FIXED_MASK
from rulecache.openflow.wire.outbox import PACKET_OUT_XID, Outbox
from rulecache.table.actions import Action, Actions
from rulecache.table.base import UNMATCHED
from rulecache.table.fields import IPV4, IPV6
from rulecache.table.routing import RouterLink, RouterView, paths_of

_PORT_MOD, _SET_ASYNC, _INVALID_TTL = 16, 28, 2
_PATHS_SHARE = 4  # routes with several paths may take a quarter of the capacity for their fixed entries


class ToKernel(MissPath):
    """The miss path of a router's caches. It also words their entries, which lead on to other tables."""

    def __init__(
        self, outbox: Outbox, cache: Cache, parsing: Parsing, router: RouterSwitch, place: int
    ) -> None:
        super().__init__(outbox, cache, parsing)
        self._router = router
        self._place = place  # 0 for the routes, 1 for the access list

    @property
    def instructions(self) -> bytes:
        return self._router.pipeline.to_kernel

    def instructions_for(self, actions: Actions) -> bytes:
        pipeline = self._router.pipeline
        return pipeline.verdict(actions) if self._place else pipeline.route(actions)

    def read_actions(self, found: bytes) -> Actions | None:
        pipeline = self._router.pipeline
        return pipeline.read_verdict(found) if self._place else pipeline.read_route(found, self._router.view)

    def hits_among(self, counts: Iterable[tuple[Placed, int]]) -> Iterable[tuple[Placed, int]]:
        return (each for each in counts if self.instructions_of(each[0]) != self.instructions)

    def reserve(self, room: int) -> int:
        return self._router.room.share(self._place)

    def owns(self, found: wire.FlowStats) -> bool:
        return found.cookie & FIXED_MASK == FIXED_COOKIE

    def allows_round(self, now: float) -> bool:
        return self._router.may_grow(self._place)


class RouterSwitch(CachingSwitch):
    answers_misses = False

    def __init__(
        self,
        caches: list[Cache],
        outbox: Outbox,
        now: float,
        view: Callable[[], RouterView],
        tell_kernel: Callable[[RouterLink, bool], None],
        earlier: CachingSwitch | None,
    ) -> None:
        """`caches` are that of the routes, and that of the access list if there is one."""
        settings = caches[0].settings
        assert settings.capacity is not None
        self._outbox = outbox
        self._latest_view = view
        self._tell_kernel = tell_kernel
        self.view = view()
        # Until the switch has described itself, which it does before any table is read.
        self.pipeline = Pipeline(settings.table_id - ROUTES, len(caches) > 1, has_extensions=False)
        self.room = SharedRoom(settings.capacity, len(caches), now)
        self.wanted: list[Fixed] = []
        self._down: frozenset[int] = frozenset()
        self._sent: dict[int, int] = {}  # to each twin, as last read
        self._seen: Reading | None = None
        self._has_obeyed = False
        self._troubles: list[str] = []
        self._retry = Retry()
        super().__init__(caches[0], outbox, now, partial(ToKernel, router=self, place=0), earlier)
        for cache in caches[1:]:
            path = ToKernel(outbox, cache, self.parsing, self, 1)
            self.tables.append(FlowTable(outbox, cache, path, now, earlier.tables[1] if earlier else None))
        self.fixed = FixedEntries(outbox, self.pipeline.first_table, settings.lease, now)
        self._plan()
        # Every reason for a packet-in, and for the other two kinds of news what a switch sends anyway.
        outbox.append(wire.message(_SET_ASYNC, outbox.next_xid(), struct.pack("!6I", 7, 0, 7, 7, 15, 0)))

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *self._troubles, *self.view.warnings]

    @property
    def families_cached(self) -> frozenset[int]:
        """The Ethernet types that the gate was last seen to let into the cache."""
        leased = [entry for entry in self.wanted if entry.is_leased]
        is_open = leased and self._seen and not self._seen.lacking(leased)
        return self.view.families if is_open else frozenset()

    def may_grow(self, place: int) -> bool:
        fixed = self.fixed.most_present + self._miss_entries
        return self.fixed.latest is not None and self.room.may_grow(place, fixed)

    @property
    def _miss_entries(self) -> int:
        """Of the caches' tables, less the one that a capacity never counts."""
        return len(self.tables) - 1

    def on_release(self, release: tuple[int, ...]) -> None:
        if self.cache.settings.extensions and release >= (2, 12):
            self.pipeline = Pipeline(self.pipeline.first_table, len(self.tables) > 1, has_extensions=True)
            self._plan()

    def is_silent(self, now: float) -> bool:
        return super().is_silent(now) or (
            not self.fixed.is_idle and now - self.fixed.asked_at > SILENCE_SECONDS
        )

    def tick(self, now: float) -> None:
        if self._latest_view() is not self.view:
            self.view = self._latest_view()
            self._plan()
        if self.fixed.latest is not None and self.fixed.latest is not self._seen:
            self._on_reading(now, self.fixed.latest)
        if self._retry.is_due(now):
            self.room.capacity = self.cache.settings.capacity or 0
        self.room.tick(now, self.tables)
        if not self._has_obeyed and all(table.obeys(now) for table in self.tables):
            self._has_obeyed = True  # so what an earlier run left in the caches has been judged
            self.fixed.hurry()
        room = self.room.left_by_caches() - self._miss_entries
        self.fixed.tick(now, self.wanted, room, may_open=self._has_obeyed)
        super().tick(now)

    def on_samples(self, now: float, headers: list[bytes]) -> None:
        """Of the packets that reached the kernel. Each cache hears of those that it could have handled."""
        samples = len(headers)
        for place, table in enumerate(self.tables):
            entries, placed, path = table.cache.choice.entries, table.cache.planner.placed, table.miss_path
            missed, going_on = [], []
            for header in headers:
                if (entry := entries.lookup(header)) == UNMATCHED:
                    continue
                actions = entries.outcome(entry).actions or ()
                if path.instructions_for(actions) != path.instructions:
                    missed += [entry] * (entry not in placed)
                    going_on += [header] * bool(actions)
            self.room.missed[place] += len(missed)
            table.cache.on_samples(now, missed, others=samples - len(missed))
            headers = going_on

    def on_news(self, kind: int, message: bytes) -> bool:
        if kind == PORT_STATUS:
            self.fixed.hurry()
        if kind != wire.PACKET_IN or message[14] != _INVALID_TTL:
            return False
        in_port = wire.find_in_port(message)
        for link in self.view.links:
            if link.port == in_port:
                self._outbox.append(wire.answer(PACKET_OUT_XID, message, (Action("output", link.twin),)))
        return True

    def on_message(self, now: float, kind: int, xid: int, message: bytes) -> None:
        if not self.fixed.on_message(kind, xid, message):
            super().on_message(now, kind, xid, message)

    def on_error(self, now: float, xid: int, error: wire.SwitchError) -> bool:
        return self.fixed.on_error(xid, error) or super().on_error(now, xid, error)

    def status(self) -> dict[str, Any]:
        fixed = self.fixed.most_present + self._miss_entries
        caches = {
            name: {"entries": len(table.cache.planner), "capacity": table.cache.planner.capacity}
            for name, table in zip(("routes", "acl"), self.tables)
        }
        router = {
            "fixed": fixed,
            **caches,
            "caching": [
                name for name, family in (("ipv4", IPV4), ("ipv6", IPV6)) if family in self.families_cached
            ],
            "extensions": self.pipeline.has_extensions,
            "lease": self.cache.settings.lease,
        }
        status = super().status()
        for table in self.tables[1:]:  # a packet that both caches handle is one hit
            for name in ("installs", "evictions", "repairs"):
                status[name] += getattr(table.cache.counters, name)
        entries = fixed + sum(len(table.cache.planner) for table in self.tables)
        return {**status, "capacity": self.room.capacity, "entries": entries, "router": router}

    def _plan(self) -> None:
        pipeline, view = self.pipeline, self.view
        self.wanted, most = pipeline.fixed(view, self._down), pipeline.most_fixed(view) + self._miss_entries
        spare = min(self.room.capacity // _PATHS_SHARE, self.room.capacity - most)
        for actions in view.multipaths if pipeline.has_extensions else ():
            if len(paths_of(actions)) <= spare and len(entries := pipeline.paths(actions)) <= spare:
                self.wanted += entries
                most, spare = most + len(entries), spare - len(entries)
        self.room.reserved = max(self.room.reserved, most)
        self.fixed.hurry()

    def _on_reading(self, now: float, reading: Reading) -> None:
        self._seen, links = reading, self.view.links
        self._count_misses(now, reading)
        ports = reading.ports
        down = frozenset(link.port for link in links if any(ports.get(link.port, (b"",))[1:]))
        if down != self._down:
            self._down = down
            self._plan()
        # The kernel sees a link's carrier on the twin. One that is shared stays up for the other links.
        for link in links:
            if sum(other.twin == link.twin for other in links) > 1:
                if link.port in ports and link.is_usable == (link.port in down):
                    self._tell_kernel(link, link.port in down)
            elif link.twin in ports:
                address, is_off, _ = ports[link.twin]
                if is_off != (link.port in down):
                    body = struct.pack("!I4x6s2xIII4x", link.twin, address, link.port in down, 1, 0)
                    self._outbox.append(wire.message(_PORT_MOD, self._outbox.next_xid(), body))
        if wire.TABLE_FULL in reading.errors and self.room.capacity == self.cache.settings.capacity:
            self.room.capacity = self.status()["entries"]
            self._retry.on_refusal(now)
        self._troubles = list(self._find_troubles(reading))
        self.parsing.refresh()
        self.parsing.tick(now)

    def _count_misses(self, now: float, reading: Reading) -> None:
        missed = 0
        for twin in {link.twin for link in self.view.links} & reading.sent.keys():
            before, sent = self._sent.get(twin), reading.sent[twin]
            if is_kept(sent, before or 0):
                missed += 0 if before is None else packets_since(before, sent)
                self._sent[twin] = sent
        for table in self.tables:
            table.cache.on_unseen_misses(now, missed)

    def _find_troubles(self, reading: Reading) -> Iterable[str]:
        for error in sorted(set(reading.errors)):
            yield f"it refused a fixed entry of the router: {error}; the cache is not used without it"
        if reading.failed:
            yield "it does not tell what the router's tables hold; it needs five, from table_id on"
        for port in sorted({port for link in self.view.links for port in link[1:3]} - reading.ports.keys()):
            yield from [f"it has no port {port}"] * bool(reading.ports)
        if foreign := [stats for stats in reading.foreign if stats.priority]:
            yield f"table {foreign[0].table} holds another application's entry, which may hide the router's"
        if self.room.reserved > self.room.capacity:
            yield f"the router needs {self.room.reserved} fixed entries, which is more than the capacity"
        if self.parsing.fragment_mode not in (None, NORMAL):
            yield "its fragment mode is not normal, so it does not treat fragments as the kernel does"
