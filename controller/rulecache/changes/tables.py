"""The tables of one process: which switches share one, and where each keeps its state."""

from __future__ import annotations

import os
import threading
from dataclasses import replace
from typing import NamedTuple

from rulecache.changes.changer import Changer
from rulecache.changes.start import first_table
from rulecache.changes.state import State
from rulecache.config import TABLE_OPTIONS, Settings
from rulecache.formats.port_names import PortNames, naming
from rulecache.openflow.controller import Controller


class Service(NamedTuple):
    """One table in service."""

    controller: Controller
    changer: Changer
    warnings: list[str]


def split_by_table(settings: Settings) -> list[Settings]:
    """The settings of each distinct table, the main one first, with only the `switches` that share it."""
    identities = [_identity(settings)]
    groups: list[dict[int, Settings]] = [{}]
    for dpid, own in sorted(settings.switches.items()):
        if (identity := _identity(own)) not in identities:
            identities.append(identity)
            groups.append({})
        groups[identities.index(identity)][dpid] = own
    others = (
        replace(group[min(group)], switches=group, state=_state_folder(settings.state, list(group)))
        for group in groups[1:]
    )
    return [replace(settings, switches=groups[0]), *others]


def serve_file(settings: Settings, lock: threading.Lock) -> Service:
    state = State(settings.state) if settings.state else None
    with naming(PortNames(settings.port_names, provisional=True)) as ports:
        loaded = first_table(settings, state)
    controller = Controller(loaded.full, settings, ports)
    return Service(controller, Changer(controller.served, settings, lock, state, controller), loaded.warnings)


def _identity(settings: Settings) -> list[object]:
    path = settings.rules and os.path.realpath(settings.rules)
    return [path, *(getattr(settings, name) for name in TABLE_OPTIONS if name != "rules")]


def _state_folder(main: str | None, dpids: list[int]) -> str | None:
    """Named for one of the table's switches. A folder in use stays so when a lower id joins them."""
    if main is None:
        return None
    folders = [os.path.join(main, f"switch-{dpid}") for dpid in dpids]
    return next(filter(os.path.isdir, folders), folders[0])
