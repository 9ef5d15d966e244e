"""Slices: pieces of rules that overlap no stronger rule, cut as traffic asks for them."""

from __future__ import annotations

from rulecache.table.full import FullTable
from rulecache.table.routes import RouteTable
from rulecache.table.slices.base import Slices
from rulecache.table.slices.routes import MergedRouteSlices, RouteSlices
from rulecache.table.slices.wildcards import MergedWildcardSlices, WildcardSlices
from rulecache.table.wildcards import WildcardTable

__all__ = ["Slices", "slices_of"]


def slices_of(full: FullTable, merge: bool = False, exact_ports: bool = False) -> Slices:
    """With `merge`, a slice may span rules whose actions are equal."""
    table = full.table
    if isinstance(table, RouteTable):
        return (MergedRouteSlices if merge else RouteSlices)(table, full.default)
    assert isinstance(table, WildcardTable)
    return (MergedWildcardSlices if merge else WildcardSlices)(table, full.default, exact_ports)
