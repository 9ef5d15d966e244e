"""`rulecache load`."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import click

from rulecache.cli.options import api_path, json_option, with_settings
from rulecache.cli.reports import report_change
from rulecache.errors import InputError
from rulecache.settings.options import Settings


@click.command("load")
@click.argument("file", type=click.Path(allow_dash=True, readable=False))
@click.option("--updates", is_flag=True, help="FILE holds BGP updates (MRT or `bgpdump -m`) to apply.")
@click.option("--format", metavar="NAME", help="The file's format.  [default: told by its content]")
@click.option("--table", metavar="TABLE", help="The table to take, if the file has several.")
@click.option("--peer", metavar="PEER", help="The BGP peer whose routes to take.")
@click.option("--dpid", metavar="DPID", help="Replace this switch's table.  [default: the main table]")
@with_settings("http", "token_file")
@json_option
def command(settings: Settings, file: str, updates: bool, as_json: bool, **choices: str | None) -> None:
    """Replace the table of a running controller with FILE, or with standard input for `-`.

    Returns once the switches obey the new table, or exits with 1 and names those that do not.
    A faulty file changes nothing.

    \b
    Example:
      rulecache load rules/firewall.flows
      rulecache load --updates updates.20260511.gz
    """
    from rulecache.web import client

    if updates and (choices["format"], choices["table"]) != (None, None):
        raise click.UsageError("--format and --table are for tables, not for --updates")
    name = "<stdin>" if file == "-" else file
    method, path = ("POST", "updates") if updates else ("PUT", "table")
    with _measurable(file, name) as content:
        ack = client.upload(settings, method, api_path(path, **choices, name=name), content)
    report_change(ack, as_json)


@contextmanager
def _measurable(file: str, name: str) -> Iterator[IO[bytes]]:
    """The controller wants the length first, which a pipe cannot tell."""
    from rulecache.web.body import MOST_FILE_BYTES

    with ExitStack() as stack:
        try:
            content: IO[bytes] = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
            if file == "-" or not Path(file).is_file():
                pipe, content = content, stack.enter_context(tempfile.TemporaryFile())
                while content.tell() <= MOST_FILE_BYTES and (chunk := pipe.read(1 << 20)):
                    content.write(chunk)
                content.flush()
        except OSError as error:
            raise InputError(f"cannot open: {error.strerror}", name) from None
        yield content
