"""For each entry of the table that has had traffic: its counts, and its actions ready to send."""

from __future__ import annotations

from rulecache.openflow import wire
from rulecache.table.base import UNMATCHED
from rulecache.table.full import FullTable


class Tally:
    """The counts are of misses and hits together, on all switches."""

    __slots__ = ("actions", "fragment_actions", "octets", "packets")

    def __init__(self, actions: bytes, fragment_actions: bytes | None) -> None:
        self.actions = actions
        self.fragment_actions = fragment_actions  # for a later IPv4 fragment, if they differ
        self.packets = 0
        self.octets = 0


class Tallies(dict[int, Tally]):
    """By entry, with UNMATCHED for the default. One look-up gives a miss all that it needs."""

    def __init__(self, full: FullTable) -> None:
        super().__init__()
        self.full = full

    def __missing__(self, entry: int) -> Tally:
        actions = self.full.default if entry == UNMATCHED else self.full.table.outcome(entry).actions
        tally = self[entry] = Tally(*wire.encode_packet_out_actions(actions or ()))
        return tally
