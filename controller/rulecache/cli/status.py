"""`rulecache status`."""

from __future__ import annotations

import contextlib
import json
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rulecache.cli.options import json_option, with_settings
from rulecache.config import Settings
from rulecache.errors import InputError

if TYPE_CHECKING:
    from rich.console import RenderableType

_COUNTS = ("hits", "misses", "installs", "evictions", "errors")


@click.command("status")
@with_settings("http", "token_file")
@click.option("--watch", is_flag=True, help="Show it anew every second, until Ctrl-C.")
@json_option
def command(settings: Settings, watch: bool, as_json: bool) -> None:
    """Show the counters of a running controller.

    \b
    Example:
      rulecache status --watch
    """
    from rich.console import Console
    from rich.live import Live

    from rulecache.web import client

    def fetch() -> Any:
        return client.get(settings, "/api/v1/status")

    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    status = fetch()
    if not watch:
        click.echo(json.dumps(status)) if as_json else console.print(_render(status))
        return
    in_place = console.is_terminal and not as_json
    with contextlib.suppress(KeyboardInterrupt), Live(console=console, auto_refresh=False) as live:
        while True:
            if in_place:
                live.update(_render(status), refresh=True)
            elif as_json:
                click.echo(json.dumps(status))
            else:
                console.print(_render(status))
            time.sleep(1)
            try:
                status = fetch()
            except InputError as error:  # a controller that is restarted comes back
                status = {"error": str(error)}


def _render(status: dict[str, Any]) -> RenderableType:
    from rich.console import Group

    if "error" in status:
        return str(status["error"])
    others = (
        f"the table of switch {table['dpids'][0]}: {trouble}"
        for table in status["other_tables"]
        for trouble in _troubles(table["changes"])
    )
    return Group(_switches(status), *_spilling(status["switches"]), *_troubles(status["changes"]), *others)


def _spilling(switches: list[dict[str, Any]]) -> Iterator[str]:
    for switch in switches:
        if switch["connected"] and (spill := switch.get("spill")):
            states = ", ".join(f"{each['dpid']} ({each['state']})" for each in spill["software"])
            yield f"switch {switch['dpid']} has spilled {spill['spilled']:,} misses to {states}"


def _troubles(changes: dict[str, Any]) -> Iterator[str]:
    if changes["state_overrides_file"]:
        yield "the rule file has changed and is not in use: the table is the state's"
    if not changes["last_reload_ok"]:
        when = time.strftime("%F %T", time.localtime(changes["last_reload_time"]))
        first_error = changes["last_reload_error"].partition("\n")[0]
        yield f"the reload of {when} failed, and the old table is serving: {first_error}"


def _switches(status: dict[str, Any]) -> RenderableType:
    from rich.table import Column, Table

    if not status["switches"]:
        return f"{status['rules']:,} rules; no switch has connected yet"
    counts = (*_COUNTS, "rules") if status["other_tables"] else _COUNTS
    figures = (Column(name, justify="right", overflow="fold") for name in ("entries", "hit ratio", *counts))
    names = (Column(name, overflow="fold") for name in ("switch", "policy"))
    table = Table(
        *names,
        *figures,
        title=f"{status['rules']:,} rules",
        title_justify="left",
        box=None,
        padding=(0, 1, 0, 0),
    )
    for switch in status["switches"]:
        packets = switch["hits"] + switch["misses"]
        table.add_row(
            f"{switch['dpid']}{'' if switch['connected'] else ' (gone)'}",
            switch["policy"],
            f"{switch['entries']}/{switch['capacity']}",
            f"{switch['hits'] / packets:.1%}" if packets else "-",
            *(f"{switch[name]:,}" for name in counts),
        )
    return table
