"""A batch of route edits in short steps, between which misses are answered.

Always, between steps: each packet gets the actions of the table before the batch or of the table after it.
Routes are set from the inside out, so one that takes a packet over is already its final route. Only then
are routes deleted, from the outside in, so a packet that loses its route falls straight to its final one.
"""

from __future__ import annotations

from collections.abc import Iterator

from rulecache.table.edits import RouteEdits

STEP = 500


def route_steps(edits: RouteEdits, size: int = STEP) -> Iterator[RouteEdits]:
    routes = sorted(edits)  # a prefix stands before those inside it
    order = [route for route in reversed(routes) if edits[route] is not None]
    order += [route for route in routes if edits[route] is None]
    for start in range(0, len(order), size):
        yield {route: edits[route] for route in order[start : start + size]}
