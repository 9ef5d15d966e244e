"""The table that a controller starts with: the rule file's, unless the state holds acknowledged changes."""

from __future__ import annotations

from rulecache.changes.state import State, file_digest
from rulecache.config import Settings
from rulecache.formats import RuleFile
from rulecache.formats.port_names import names_in_force
from rulecache.loading import Loaded, load_table, read_rule_file
from rulecache.table.rules import Routes


def first_table(settings: Settings, state: State | None) -> Loaded:
    if state is None:
        return load_table(settings, need_actions=True)
    return load_table(settings, need_actions=True, read=lambda: _choose(settings, state))


def _choose(settings: Settings, state: State) -> RuleFile:
    digest = file_digest(settings.rules)
    if not state.has_changes:
        file, names = read_rule_file(settings), names_in_force()
        state.replace(file.rules, digest, is_rule_file=True)
        state.is_provisional = bool(names and names.waiting) and not isinstance(file.rules, Routes)
        return file
    rules = state.restore(digest)
    trouble = "has changed" if digest else "cannot be read or compared"
    warning = (
        f"THE RULE FILE IS NOT IN USE: {settings.rules} {trouble}, and {state.path} holds changes that were "
        "acknowledged before. Serving the state; SIGHUP or `rulecache load` replaces it"
    )
    return RuleFile("state", rules, [warning] if state.overrides_file else [])
