"""What the kernel says, as plain values. Addresses are packed host prefixes (see `table.prefix`)."""

from __future__ import annotations

from typing import Literal, NamedTuple, Union

LOCAL_TABLE, MAIN_TABLE = 255, 254
ON_LINK = 0  # in place of a gateway: the destination itself is the neighbour


class Hop(NamedTuple):
    link: int
    address: int = ON_LINK


class Route(NamedTuple):
    """A route without its prefix, so that thousands of prefixes share one."""

    kind: str = "unicast"  # as `ip route` names the type, or "unsupported"
    metric: int = 0
    hops: tuple[Hop, ...] = ()
    object_id: int = 0  # a nexthop object, in place of `hops`
    selector: str = ""  # a type of service or a source prefix that the route is limited to
    source: int = 0  # the preferred source address; the route goes when that does
    protocol: int = 0
    dead: tuple[Hop, ...] = ()  # those of `hops` that the kernel passes over
    weights: tuple[int, ...] = ()  # one for each of `hops`
    mtu: int = 0
    expires: bool = False
    ipv6: bool = False

    def same_as(self, other: Route) -> bool:
        """IPv4 tells routes apart by their weights and MTU too. IPv6 changes those in place, unannounced."""
        return self[:7] == other[:7] and (self.ipv6 or (self.weights, self.mtu) == (other.weights, other.mtu))

    def ties_with(self, other: Route) -> bool:
        return self.metric == other.metric and self.selector == other.selector


How = Literal["first", "last", "replace", "delete"]  # "first" and "last" add, among routes of its metric


class RouteEvent(NamedTuple):
    prefix: int
    route: Route
    how: How


class LocalEvent(NamedTuple):
    """Of the table `local`, in which a route to one of the machine's own addresses has the kind "local"."""

    prefix: int
    route: Route
    how: How


class Link(NamedTuple):
    name: str
    mac: int | None  # None if it is not Ethernet
    up: bool = True
    carrier: bool = True
    mtu: int = 1500


class LinkEvent(NamedTuple):
    link: int
    state: Link | None


class Neighbour(NamedTuple):
    mac: int
    stale: bool = False


class NeighbourEvent(NamedTuple):
    hop: Hop
    state: Neighbour | None  # None if it is gone, or not resolved


class NextHopObject(NamedTuple):
    """One hop, a group of other objects, or a kind of route that has no hop."""

    kind: str = "unicast"
    hop: Hop | None = None
    members: tuple[int, ...] = ()
    weights: tuple[int, ...] = ()  # one for each member


class ObjectEvent(NamedTuple):
    object_id: int
    state: NextHopObject | None


class AddressEvent(NamedTuple):
    """An IPv4 address came or went."""

    link: int
    address: int


Event = Union[RouteEvent, LocalEvent, LinkEvent, NeighbourEvent, ObjectEvent, AddressEvent]
