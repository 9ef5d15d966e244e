"""`rulecache rule`: the rules of a running controller."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import click

from rulecache.cli.options import json_option, with_settings
from rulecache.config import Settings
from rulecache.values import Address

_COUNT = click.IntRange(0, 10**12)


@click.group("rule")
def command() -> None:
    """Work with the rules of a running controller.

    \b
    Example:
      rulecache rule list --limit 20
    """


@command.command("list")
@with_settings("http")
@click.option("--offset", type=_COUNT, default=0, metavar="N", help="Skip the first N rules.")
@click.option("--limit", type=_COUNT, metavar="N", help="Show at most N rules.  [default: all]")
@json_option
def list_rules(settings: Settings, offset: int, limit: int | None, as_json: bool) -> None:
    """List the rules, each with the packets and bytes that it has matched on all switches.

    Routes stand in order of address, other rules strongest first. Hits show once the controller has read
    the switch's counters.

    \b
    Example:
      rulecache rule list --offset 1000 --limit 20
    """
    pages = _pages(settings.http, offset, limit)
    (_print_json if as_json else _print_table)(pages)


def _pages(address: Address, offset: int, limit: int | None) -> Iterator[dict[str, Any]]:
    """At least one."""
    from rulecache.web import client

    at = offset
    while True:
        wanted = "" if limit is None else f"&limit={offset + limit - at}"
        page = client.get(address, f"/api/v1/rules?offset={at}{wanted}")
        if page["merged"] and at == offset:
            from rulecache.caching import MERGE_NOTICE

            click.echo(f"warning: {MERGE_NOTICE}", err=True)
        yield page
        at = page["next"]
        if at is None or at - offset == limit:
            return


def _print_json(pages: Iterator[dict[str, Any]]) -> None:
    """As one long page. Nothing is printed before all has come, and text holds a million rules compactly."""
    rules: list[str] = []
    head: dict[str, Any] = {}
    for page in pages:
        rules += map(json.dumps, page.pop("rules"))
        head = {**page, "offset": head.get("offset", page["offset"])}
    click.echo(f'{json.dumps(head)[:-1]}, "rules": [{", ".join(rules)}]}}')


def _print_table(pages: Iterator[dict[str, Any]]) -> None:
    shown = 0
    for number, page in enumerate(pages):
        heading = [] if number else [_row("line", "packets", "bytes", "rule")]
        rows = [_row(rule["line"], rule["packets"], rule["bytes"], _text(rule)) for rule in page["rules"]]
        click.echo("".join(heading + rows), nl=False)
        shown += len(rows)
    default = page["default"]
    click.echo(
        _row("default", default["packets"], default["bytes"], f"actions={default['actions']}"), nl=False
    )
    if shown < page["total"]:
        more = "" if page["next"] is None else f"; --offset {page['next']} shows the next"
        click.echo(f"{shown:,} of {page['total']:,} rules{more}", err=True)


def _text(rule: dict[str, Any]) -> str:
    text: str = rule["rule"]
    return text if text.startswith("priority=") else f"{text}  # {rule['actions']}"


def _row(line: object, packets: object, octets: object, text: str) -> str:
    line, packets, octets = ("-" if cell is None else str(cell) for cell in (line, packets, octets))
    return f"{line:>7} {packets:>12} {octets:>15}  {text}\n"
