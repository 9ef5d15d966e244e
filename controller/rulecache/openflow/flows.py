"""The entries that rulecache has in a switch, and how it knows them there: by cookie and priority."""

from __future__ import annotations

from collections.abc import Sequence

from rulecache.openflow.tallies import Tally

# The top 16 bits of a cookie say that an entry is ours ("rc"); the rest number it.
COOKIE = 0x7263 << 48
COOKIE_MASK = 0xFFFF << 48
MISS_COOKIE = COOKIE

# An entry without dependencies has this priority, and every other stands just below its lowest
# dependency. So priorities never need to change, and a TCAM never needs to move entries.
TOP_PRIORITY = 60_000
# Pinned flows count down from here in the same way.
PINNED_PRIORITY = 65_535


class Flow:
    """One entry as installed. `entry` is None for pinned flows and for leftovers of an earlier run."""

    __slots__ = (
        "cookie",
        "dependencies",
        "dependents",
        "entry",
        "instructions",
        "match",
        "octets",
        "packets",
        "priority",
        "tally",
    )

    def __init__(
        self,
        cookie: int,
        priority: int,
        match: bytes,
        instructions: bytes,
        entry: int | None = None,
        dependencies: Sequence[Flow] = (),
    ) -> None:
        self.cookie = cookie
        self.priority = priority
        self.match = match
        self.instructions = instructions
        self.entry = entry
        self.dependencies = dependencies
        self.dependents = 0  # installed flows that have this one among their dependencies
        self.packets = self.octets = 0  # as last read
        self.tally: Tally | None = None  # of the rule that it counts for, once it has had a hit
