"""What the log says about one switch's troubles: each only once."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from itertools import islice

from rulecache.cache.choice import Cache
from rulecache.openflow import wire
from rulecache.table.fields import PORT_BITS
from rulecache.table.full import FullTable

log = logging.getLogger("rulecache")

_BAD_MATCH = 4
_MOST_SUBJECTS = 10_000
_MOST_FOREIGN = 1000  # looked at in one survey


class Notices:
    def __init__(self, dpid: int) -> None:
        self._dpid = dpid
        self._said: set[object] = set()

    def once(self, subject: object, text: str) -> None:
        if subject not in self._said and len(self._said) < _MOST_SUBJECTS:
            self._said.add(subject)
            log.warning("switch %d: %s", self._dpid, text)

    def table_full(self, capacity: int) -> None:
        self.once(("full", capacity), f"table full; the capacity is now {capacity}")

    def refused(self, cache: Cache, entry: int, error: wire.SwitchError) -> bool:
        """Returns whether slices should match ports exactly from now on."""
        mask = cache.entries.match(entry).mask
        masked_port = error.type == _BAD_MATCH and any(0 != mask & port != port for port in PORT_BITS)
        if masked_port and cache.slices is not None:
            self.once("exact ports", f"refused a masked port: {error}; slices now match ports exactly")
            return not cache.exact_ports
        line = cache.entries.line(entry)
        rule = f"the rule of line {line}" if line else "a rule that has no line"
        way_out = ". With --entries slices, port ranges need no masks" if masked_port else ""
        self.once(("refused", line), f"refused {rule}: {error}; the controller serves it{way_out}")
        return False

    def foreign(self, flows: Iterable[wire.FlowStats], full: FullTable) -> None:
        """Other applications' entries are left alone, but one that overlaps our rules breaks the promise."""
        for stats in islice(flows, _MOST_FOREIGN):
            subject = stats.cookie, stats.priority, stats.match
            line = None if subject in self._said else full.overlapped_line(wire.decode_match(stats.match)[0])
            if line is not None:
                entry = f"another application's entry (cookie {stats.cookie:#x}, priority {stats.priority})"
                rule = f"the rule of line {line}" if line else "our rules"
                self.once(subject, f"{entry} overlaps {rule}; its packets may not get our actions")
