"""The words that a cache and its back end share: an entry in a switch, a step, and how steps ended."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from rulecache.cache.tallies import Tally
from rulecache.table.actions import Actions
from rulecache.table.match import Match

# An entry without dependencies has this priority, and every other stands just below its lowest
# dependency. So priorities never need to change, and a TCAM never needs to move entries.
TOP_PRIORITY = 60_000
# Pinned flows count down from here in the same way. The two above are for the miss path.
PINNED_PRIORITY = 65_533


class Placed:
    """One entry as it stands in a switch."""

    __slots__ = (
        "actions", "dependencies", "dependents", "entry", "handle", "is_cover", "number", "octets", "packets",
        "priority", "region", "tally",
    )  # fmt: skip

    def __init__(
        self,
        number: int,
        priority: int,
        region: Match | None,
        actions: Actions | None,
        is_cover: bool = False,
    ) -> None:
        self.number = number  # from 1, and never used twice
        self.priority = priority
        self.region = region  # these two are None if the switch holds something that no rule can say
        self.actions = actions
        self.is_cover = is_cover  # if so it has no actions, and its packets are misses
        self.handle = b""  # the back end's own
        self.entry: int | None = None  # None for a pinned flow, and for one of an older table
        self.dependencies: Sequence[Placed] = ()
        self.dependents = 0  # those in the switch that have this one among their dependencies
        self.packets = self.octets = 0  # as last read
        self.tally: Tally | None = None  # of the rule that it counts for

    @property
    def content(self) -> tuple[int, Match | None, Actions | None]:
        return self.priority, self.region, self.actions


class Step(NamedTuple):
    command: Literal["add", "modify", "delete"]
    placed: Placed
    before: Actions | None = None  # the actions that a modify replaces


class Refusal(NamedTuple):
    cause: str
    kind: Literal["full", "match", "other"] = "other"


class Ended(NamedTuple):
    """What became of the steps of one plan."""

    done: Sequence[Step]
    undone: Sequence[Step] = ()
    refused: Sequence[tuple[Step, Refusal]] = ()  # those of the undone that are to blame
    spare: int | None = None  # the free places that the switch had, if steps in order ran out of them
    seconds: float = 0.0  # from the plan until the switch forwarded by it
