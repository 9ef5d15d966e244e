"""`rulecache check`: read a table as `run` would, and say what is wrong or doubtful in it."""

from __future__ import annotations

import json

import click

from rulecache.cli.options import json_option, with_settings
from rulecache.config import Settings


@click.command("check")
@with_settings("rules", "ports", "default")
@json_option
def command(settings: Settings, as_json: bool) -> None:
    """Check a rule table, and count its rules and entries.

    RULES is a flow file, a prefix list, `bgpdump -m` output or a ClassBench set, plain or compressed;
    "-" is standard input. Errors give exit status 2. Warnings leave it 0.

    \b
    Example:
      rulecache check rules/firewall.flows
    """
    from rulecache.formats.source import source_name
    from rulecache.formats.ties import tie_warnings
    from rulecache.loading import load_table
    from rulecache.table.wildcards import WildcardTable

    full, format, warnings = load_table(settings, need_actions=False)
    name = source_name(str(settings.rules))
    if isinstance(full.table, WildcardTable):
        warnings = warnings + tie_warnings(full.table.rules, name)
    rules, entries = full.table.rule_count, len(full.table)
    if as_json:
        click.echo(json.dumps({"format": format, "rules": rules, "entries": entries, "warnings": warnings}))
        return
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
    counts = f"{rules:,} rule{'' if rules == 1 else 's'}, {entries:,} entr{'y' if entries == 1 else 'ies'}"
    click.echo(f"{name}: {format}, {counts}")
