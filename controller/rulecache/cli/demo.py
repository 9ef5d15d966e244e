"""`rulecache demo`: the whole product at work on one machine, with every packet checked."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import click

from rulecache.cli.options import json_option, with_settings
from rulecache.config import CACHE_OPTIONS, Settings

if TYPE_CHECKING:
    from rulecache.lab.scenario import Scenario
    from rulecache.lab.trial import Report

_CAPACITY = 500
_MOST_PACKETS = 10_000_000
_INTERRUPTED = 130


@click.command("demo", short_help="Run the cache in Mininet and check every packet.")
@with_settings(
    "rules", "format", "table", "peer", "ports", "default", "pinned", *CACHE_OPTIONS, rules_as_flag=True
)
@click.option("--topo", metavar="FILE", help="A topology as for `mn --custom`; FILE:NAME if it has several.")
@click.option(
    "--packets",
    type=click.IntRange(1, _MOST_PACKETS),
    default=50_000,
    show_default=True,
    metavar="N",
    help="How many packets to send.",
)
@click.option(
    "--rate",
    type=click.IntRange(1, 1_000_000),
    default=5_000,
    show_default=True,
    metavar="N",
    help="The most packets a second.",
)
@json_option
def command(settings: Settings, topo: str | None, packets: int, rate: int, as_json: bool) -> None:
    """Run the cache on Open vSwitch in a sealed Mininet network, and check where every packet comes out.

    Unless told otherwise it generates a route table and gives the switch room for 500 entries. It needs
    root and leaves nothing behind. The exit status is 1 if a packet went wrong or was lost.

    \b
    Example:
      sudo rulecache demo --rules rules/firewall.flows --policy tc --capacity 8
    """
    from rulecache.caching import MERGE_NOTICE
    from rulecache.lab.children import LabError
    from rulecache.lab.sandbox import check_machine
    from rulecache.lab.scenario import prepare
    from rulecache.lab.trial import run_trial
    from rulecache.policies import find_policy

    capacity = settings.capacity or _CAPACITY
    settings = replace(settings, capacity=capacity)
    find_policy(settings.policy)
    check_machine()
    try:
        with _progress(packets) as show:
            scenario = prepare(settings, topo, packets, lambda stage: show(stage, None))
        if len(scenario.full.pinned) > capacity:
            raise settings.error(
                "capacity", f"the pinned flows alone need {len(scenario.full.pinned)} entries"
            )
        for warning in scenario.warnings:
            click.echo(f"warning: {warning}", err=True)
        if settings.merge:
            click.echo(f"warning: {MERGE_NOTICE}", err=True)
        with _progress(len(scenario.probes)) as show:
            report = run_trial(scenario, settings, rate, lambda progress: show(*progress))
    except LabError as error:
        click.echo(error, err=True)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        click.echo("Interrupted. The lab is gone.", err=True)
        raise SystemExit(_INTERRUPTED) from None

    if as_json:
        table = {"rules": scenario.full.table.rule_count, "left_out": scenario.left_out}
        click.echo(json.dumps({**asdict(report), **table, "relocated": scenario.relocated}))
    else:
        click.echo(_summary(settings, scenario, report))
    for failure in report.failures:
        click.echo(f"FAILED: {failure}", err=True)
    if report.failures:
        raise SystemExit(1)


@contextmanager
def _progress(total: int) -> Iterator[Callable[[str, int | None], None]]:
    """A bar on a terminal, and one line a stage anywhere else."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    class Terminal(Console):
        def show_cursor(self, show: bool = True) -> bool:
            return False  # once hidden, it would stay so after a kill

    console = Terminal(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[count]}")
    # No thread to refresh it: the lab is forked from this process.
    bar = Progress(*columns, console=console, auto_refresh=False, transient=True, redirect_stderr=False)
    task = bar.add_task("", total=total, count="")

    def show(stage: str, sent: int | None) -> None:
        if not console.is_interactive and stage != bar.tasks[0].description:
            click.echo(f"{stage}...", err=True)
        count = "" if sent is None else f"{sent:,} of {total:,} packets"
        bar.update(task, description=stage, completed=sent, count=count, refresh=console.is_interactive)

    if console.is_interactive:
        with bar:
            yield show
    else:
        yield show


def _summary(settings: Settings, scenario: Scenario, report: Report) -> str:
    table, topology = scenario.full.table, scenario.topology
    facts = [f"{table.rule_count:,} rules"]
    facts += [f"{len(table):,} entries"] if len(table) != table.rule_count else []
    facts += ["relocated into 2001:db8::/32"] if scenario.relocated else []
    facts += [f"{scenario.left_out:,} left out"] if scenario.left_out else []
    switches = "1 switch" if len(topology.switches) == 1 else f"{len(topology.switches)} switches"
    ratio = report.hits / max(report.hits + report.misses, 1)
    rows = {
        "table": f"{settings.rules or 'generated routes'}: {', '.join(facts)}",
        "network": f"{switches}, {len(topology.hosts)} hosts",
        "policy": f"{report.policy}, alpha {settings.alpha}",
        "sent": f"{report.sent:,} packets in {report.seconds:.1f} s; the table drops {report.dropped:,}",
        "hit ratio": f"{ratio:.1%} ({report.hits:,} hits, {report.misses:,} misses)",
        "installs": f"{report.installs:,}",
        "evictions": f"{report.evictions:,}",
        "peak entries": f"{report.peak_entries:,} of {report.capacity:,}",
        "wrong": f"{report.wrong:,}",
        "lost": f"{report.lost:,}",
    }
    lines = [f"{name:<14}{value}" for name, value in rows.items()]
    verdict = [] if report.failures else ["", "Every packet went where the full table sends it."]
    return "\n".join(lines + verdict)
