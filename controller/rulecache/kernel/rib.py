"""The routes of one prefix, kept in the order in which the kernel tries them.

Always: an event that a dump has already shown changes nothing for good, so the events that arrive during
a dump can be applied after it.
"""

from __future__ import annotations

from rulecache.kernel.records import ON_LINK, How, Route

Candidates = tuple[Route, ...]


def updated(routes: Candidates, route: Route, how: How, ipv6: bool) -> Candidates:
    if not routes:
        return () if how == "delete" else (_ordered(route),) if ipv6 else (route,)
    tied = [each for each in routes if each.ties_with(route)]
    tied = (_among_ipv6 if ipv6 else _among_ipv4)(tied, route, how)
    others = [each for each in routes if not each.ties_with(route)]
    return tuple(sorted(others + tied, key=lambda each: (not each.selector, each.metric)))


def may_hide(routes: Candidates) -> bool:
    """Whether a dump may leave out one of these IPv6 routes: it skips those between a multipath's hops."""
    return any(len(each.hops) > 1 and sum(map(each.ties_with, routes)) > 1 for each in routes)


def _among_ipv4(tied: list[Route], route: Route, how: How) -> list[Route]:
    if how == "delete":
        return [each for each in tied if not each.same_as(route)]
    if any(each.same_as(route) for each in tied):
        return [route if each.same_as(route) else each for each in tied]
    return {"first": [route, *tied], "last": [*tied, route], "replace": [route, *tied[1:]]}[how]


def _among_ipv6(tied: list[Route], route: Route, how: How) -> list[Route]:
    """IPv6 joins the routes of one metric that have gateways into one, whose hops come and go singly."""
    route = _ordered(route)
    alike = [place for place, each in enumerate(tied) if _joins(each) == _joins(route)]
    if how == "replace" and not any(each.same_as(route) for each in tied):
        place = alike[0] if alike else 0
        return [*tied[:place], route, *tied[place + 1 :]]
    if how == "replace" or not (alike and _joins(route)):
        return _among_ipv4(tied, route, "delete" if how == "delete" else "last")
    place = alike[0]
    old = tied[place]
    hops = set(old.hops) - set(route.hops) if how == "delete" else {*old.hops, *route.hops}
    weights = dict(zip(old.hops + route.hops, old.weights + route.weights))
    joined = old._replace(
        hops=tuple(hops),
        dead=tuple(hops & {*old.dead, *route.dead}),
        weights=tuple(weights[hop] for hop in hops),
        mtu=min(filter(None, (old.mtu, route.mtu)), default=0),
        expires=old.expires or route.expires,
    )
    return [*tied[:place], *([_ordered(joined)] if hops else []), *tied[place + 1 :]]


def _joins(route: Route) -> bool:
    return bool(route.hops) and route.hops[0].address != ON_LINK


def _ordered(route: Route) -> Route:
    if len(route.hops) < 2:
        return route
    hops, weights = zip(*sorted(zip(route.hops, route.weights)))
    return route._replace(hops=hops, weights=weights, dead=tuple(sorted(route.dead)))
