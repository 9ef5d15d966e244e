"""`rulecache export`: the full table as flows, for a switch that is large enough to hold them all."""

from __future__ import annotations

import sys

import click

from rulecache.cli.options import TABLE_FLAGS, with_settings
from rulecache.cli.reports import warn
from rulecache.settings.options import Settings


@click.command("export")
@with_settings(*TABLE_FLAGS)
def command(settings: Settings) -> None:
    """Print the full table as ovs-ofctl flows, with the pinned flows and the default.

    Routes and ClassBench rules need actions first: [next_hops] in the configuration, or --ports.

    \b
    Example:
      rulecache export rules/routes.txt --ports 2-5 | ovs-ofctl -O OpenFlow13 add-flows br0 -
    """
    from rulecache.formats.flows.writing import full_table_lines
    from rulecache.settings.loading import load_table

    full, _, warnings = load_table(settings, need_actions=True)
    warn(*warnings)
    # All before any: a switch at the other end of the pipe must never get half a table.
    flows = list(full_table_lines(full))
    sys.stdout.writelines(flow + "\n" for flow in flows)
    sys.stdout.flush()
