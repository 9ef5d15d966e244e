"""The files that the lab's controller starts from: a rule table and a configuration, like a user's."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from pathlib import Path

from rulecache.formats.flows.writing import actions_text, table_lines
from rulecache.lab.relocation import rules_of
from rulecache.settings.options import CACHE_OPTIONS, Settings
from rulecache.table import prefix
from rulecache.table.actions import Outcome
from rulecache.table.full import FullTable
from rulecache.table.rules import Routes


def write_files(folder: Path, full: FullTable, settings: Settings) -> tuple[Path, Path]:
    """Returns the table's file and the configuration's."""
    rules = rules_of(full)
    labels: dict[Outcome, str] = {}
    table, config = folder / "table", folder / "config.toml"
    with table.open("w") as file:
        if isinstance(rules, Routes):
            file.writelines(route_lines(rules, lambda hop: labels.setdefault(hop, f"hop{len(labels)}")))
        else:
            file.writelines(f"{line}\n" for line in table_lines(full.table))
    defaults = Settings()
    options = {name: getattr(settings, name) for name in CACHE_OPTIONS}  # the lab decides the others
    options = {name: value for name, value in options.items() if value != getattr(defaults, name)}
    options["default"] = actions_text(full.default)
    options["pinned"] = list(table_lines(full.pinned))
    options["next_hops"] = {label: actions_text(hop.actions or ()) for hop, label in labels.items()}
    config.write_text("".join(f"{name} = {_toml(value)}\n" for name, value in options.items()), "utf-8")
    return table, config


def route_lines(routes: Routes, label: Callable[[Outcome], str]) -> Iterator[str]:
    return (f"{prefix.to_text(route)} {label(outcome)}\n" for route, outcome in routes.outcomes.items())


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)  # its text, numbers, booleans and lists are also TOML
