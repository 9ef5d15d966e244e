"""What a Linux router and the switch that caches for it have to agree on.

In a router's table, a route's actions are `DROP`, `TO_KERNEL`, or `along` one or more paths. In its
access list they are `DROP` or `PERMIT`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from rulecache.table.actions import NAMED_PORTS, Action, Actions

TO_KERNEL: Actions = (Action("kernel"),)
PERMIT: Actions = (Action("output", NAMED_PORTS["normal"]),)


class Path(NamedTuple):
    """The way to one neighbour."""

    port: int
    source: int  # the two MAC addresses
    destination: int
    mtu: int = 0  # larger packets are the kernel's. 0 if no link can bring a larger one
    weight: int = 1


class RouterLink(NamedTuple):
    """A kernel interface that has a switch port."""

    name: str
    port: int
    twin: int
    mac: int
    is_usable: bool = True  # it is up, and has a carrier


class RouterView(NamedTuple):
    """All that the switch must know of the kernel, besides its routes."""

    links: tuple[RouterLink, ...] = ()
    own_ipv4: tuple[int, ...] = ()  # the kernel drops packets that claim to come from these
    multipaths: tuple[Actions, ...] = ()  # of all routes with several paths, the most used first
    families: frozenset[int] = frozenset()  # the Ethernet types that the kernel forwards by this table alone
    warnings: tuple[str, ...] = ()  # why a family is missing, and what else an operator should know


def along(paths: Sequence[Path]) -> Actions:
    """Each flow takes one of the paths, as often as its weight says."""
    actions = []
    for port, source, destination, mtu, weight in sorted(paths):
        actions += [Action("path", weight)] * (len(paths) > 1) + [Action("mtu", mtu)] * (mtu > 0)
        actions += Action("dec_ttl"), Action("set_field", source, "eth_src")
        actions += Action("set_field", destination, "eth_dst"), Action("output", port)
    return tuple(actions)


@lru_cache(maxsize=4096)
def paths_of(actions: Actions) -> tuple[Path, ...]:
    paths, seen = [], {"path": 1, "mtu": 0}
    for kind, value, field in actions:
        seen[field or kind] = value
        if kind == "output":
            paths.append(Path(value, seen["eth_src"], seen["eth_dst"], seen["mtu"], seen["path"]))
            seen["mtu"] = 0
    return tuple(paths)
