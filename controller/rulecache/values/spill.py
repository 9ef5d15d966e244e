"""Parsers for the spill options."""

from __future__ import annotations

from rulecache import values
from rulecache.table.actions import MAX_PORT
from rulecache.values.dpids import dpid

MAX_TAG = 4094


def links(value: object) -> dict[int, int]:
    """The datapath id behind each port, from 7=0xa1,8=0xa2."""
    parts = [f"{port}={far}" for port, far in value.items()] if isinstance(value, dict) else value
    found: dict[int, int] = {}
    for part in parts if isinstance(parts, list) else str(parts).split(","):
        near, equals, far = str(part).partition("=")
        if not equals:
            raise ValueError(f"expected PORT=DPID, a port and the software switch behind it, not {part!r}")
        port = values.whole(1, MAX_PORT)(near)
        if port in found or dpid(far) in found.values():
            raise ValueError(f"{part} repeats a port or a software switch")
        found[port] = dpid(far)
    return found


def edge_ports(value: object) -> tuple[int, ...]:
    ports = tuple(sorted(set(values.ports(value))))
    if ports and ports[-1] > MAX_TAG:
        raise ValueError(f"port {ports[-1]} does not fit a VLAN tag, which ends at {MAX_TAG}")
    return ports
