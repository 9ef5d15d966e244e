"""The entries that rulecache has in a switch, and how it knows them there: by cookie and priority."""

from __future__ import annotations

from collections.abc import Sequence

from rulecache.cache.tallies import Tally
from rulecache.table.match import Match

# The top 16 bits of a cookie say that an entry is ours ("rc"). The next says that its packets are hits;
# without it, it sends them to the controller. The rest number it.
COOKIE = 0x7263 << 48
COOKIE_MASK = 0xFFFF << 48
HIT_BIT = 1 << 47
MISS_COOKIE = COOKIE
SPILL_COOKIE = COOKIE | HIT_BIT  # cached entries are numbered from 1

# An entry without dependencies has this priority, and every other stands just below its lowest
# dependency. So priorities never need to change, and a TCAM never needs to move entries.
TOP_PRIORITY = 60_000
# Pinned flows count down from here in the same way. The two above are for what software switches send back.
PINNED_PRIORITY = 65_533


def sends_misses(cookie: int) -> bool:
    return COOKIE <= cookie < COOKIE + HIT_BIT


class Flow:
    """One entry as installed."""

    __slots__ = (
        "cookie", "dependencies", "dependents", "entry", "instructions", "match", "octets", "packets",
        "priority", "region", "tally",
    )  # fmt: skip

    def __init__(
        self, cookie: int, priority: int, region: Match | None, match: bytes, instructions: bytes
    ) -> None:
        self.cookie = cookie
        self.priority = priority
        self.region = region  # None if the match has a field that rulecache does not know
        self.match = match
        self.instructions = instructions
        self.entry: int | None = None  # None for a pinned flow, and for one of an older table
        self.dependencies: Sequence[Flow] = ()
        self.dependents = 0  # installed flows that have this one among their dependencies
        self.packets = self.octets = 0  # as last read
        self.tally: Tally | None = None  # of the rule that it counts for

    @property
    def content(self) -> tuple[int, Match | None, bytes]:
        return self.priority, self.region, self.instructions
