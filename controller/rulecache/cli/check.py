"""`rulecache check`: read a table as `run` would, and say what is wrong or doubtful in it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from rulecache.cli.options import TABLE_FLAGS, file_option, json_option, with_settings
from rulecache.cli.reports import warn
from rulecache.errors import InputError
from rulecache.settings.options import Settings

if TYPE_CHECKING:
    from rulecache.table.graph.analysis import Shape


@click.command("check")
@with_settings(*TABLE_FLAGS)
@file_option("--graphml", "Write the dependency graph as GraphML.")
@file_option("--dot", "Write the dependency graph for Graphviz.")
@json_option
def command(settings: Settings, graphml: str | None, dot: str | None, as_json: bool) -> None:
    """Check a rule table, count its rules and entries, and measure its dependency graph.

    RULES is a flow file, a routing table, an MRT dump or a ClassBench set, plain or compressed;
    "-" is standard input. Errors give exit status 2. Warnings leave it 0.
    With a router's --config and no RULES, it does what `rulecache router check` does.

    \b
    Example:
      rulecache check rules/firewall.flows --dot firewall.dot
    """
    if settings.kernel_ports and not settings.rules:
        from rulecache.cli.router import check_configured

        if graphml or dot:
            raise InputError("a router's configuration has no graph; name a rule file")
        check_configured(settings, as_json)
        return

    from rulecache.formats import graph_text
    from rulecache.formats.doubts import shadow_warnings, tie_warnings
    from rulecache.formats.flows.port_names import PortNames, listed, naming
    from rulecache.formats.text.source import source_name
    from rulecache.settings.loading import load_table
    from rulecache.table.graph.analysis import shape_of
    from rulecache.table.wildcards import WildcardTable

    exports = [(graphml, graph_text.graphml_lines), (dot, graph_text.dot_lines)]
    targets = [path for path, _ in exports if path is not None]
    _check_targets(targets, str(settings.rules))
    with naming(PortNames(settings.port_names, provisional=True)) as ports:
        full, format, warnings = load_table(settings, need_actions=False)
    name = source_name(str(settings.rules))
    if isinstance(full.table, WildcardTable):
        warnings = warnings + tie_warnings(full.table.rules, name)
    warnings = warnings + shadow_warnings(full.table, name)
    if ports.waiting:
        if targets:
            raise InputError(f"a graph needs numbers for {listed(ports.waiting)}; give [port_names]", name)
        warnings.append(f"{name}: named ports: `run` will ask the switch for {listed(ports.waiting)}")
    rules, entries = full.table.rule_count, len(full.table)
    if targets:
        graph_text.check_edge_limit(full.table)
    for path, lines in exports:
        if path is not None:
            _write(path, lines(full.table))
    shape = shape_of(full.table)
    if as_json:
        result = {"format": format, "rules": rules, "entries": entries, "warnings": warnings}
        figures = {key: figure.value for key, figure in shape._asdict().items()}
        accuracy = {key: figure.accuracy for key, figure in shape._asdict().items()}
        click.echo(json.dumps({**result, **figures, "accuracy": accuracy}))
        return
    warn(*warnings)
    counts = f"{rules:,} rule{'' if rules == 1 else 's'}, {entries:,} entr{'y' if entries == 1 else 'ies'}"
    click.echo(f"{name}: {format}, {counts}")
    click.echo(_describe(shape))


def _describe(shape: Shape) -> str:
    from rulecache.table.graph.analysis import ABOUT_AT_LEAST, AT_LEAST, ESTIMATE, EXACT

    forms = {EXACT: "{:,}", AT_LEAST: "at least {:,}", ESTIMATE: "{:,} (sampled)"}
    forms[ABOUT_AT_LEAST] = "at least {:,} (sampled)"
    height, antichain, median, p90, largest = (forms[accuracy].format(value) for value, accuracy in shape)
    return (
        f"height: {height}\n"
        f"largest antichain: {antichain}\n"
        f"closure sizes: median {median}, 90th percentile {p90}, largest {largest}"
    )


def _check_targets(targets: list[str], rules: str) -> None:
    taken = {os.path.realpath(rules): "the rule table"}
    for path in targets:
        if path in ("", "-"):
            raise InputError("--graphml and --dot need the name of a file")
        real = os.path.realpath(path)
        if real in taken:
            raise InputError(f"the graph would overwrite {taken[real]}", path)
        if os.path.isdir(real) or not os.path.isdir(os.path.dirname(real)):
            raise InputError("cannot write: it is a folder, or its folder does not exist", path)
        taken[real] = "the other export"


def _write(path: str, lines: Iterable[str]) -> None:
    try:
        with open(path, "w", encoding="utf-8") as file:
            file.writelines(lines)
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}", path) from None
