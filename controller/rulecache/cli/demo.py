"""`rulecache demo`: the whole product at work on one machine, with every packet checked."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from rulecache.cli.options import json_option, with_settings
from rulecache.config import CACHE_OPTIONS, Settings

if TYPE_CHECKING:
    from rulecache.lab.scenario import Scenario
    from rulecache.lab.trial import Report

_CAPACITY = 500
_MOST_PACKETS = 10_000_000
_SECONDS = 600
_MOST_SECONDS = 3600  # at the highest rate, 32 bits still number every packet
_MOST_POLICIES = 16
_INTERRUPTED = 130
_NOT_FOR_SHELL = {name: f"--{name}" for name in ("serve", "seconds", "packets", "rate")} | {
    "as_json": "--json"
}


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
@click.option("--serve", is_flag=True, help="Repeat the packets, and print the dashboard's address.")
@click.option(
    "--seconds",
    type=click.IntRange(1, _MOST_SECONDS),
    metavar="N",
    help=f"How long --serve goes on.  [default: {_SECONDS}]",
)
@click.option("--shell", is_flag=True, help="Send nothing, and open the Mininet prompt.")
@json_option
def command(
    settings: Settings,
    topo: str | None,
    packets: int,
    rate: int,
    serve: bool,
    seconds: int | None,
    shell: bool,
    as_json: bool,
) -> None:
    """Run the cache on Open vSwitch in a sealed Mininet network, and check where every packet comes out.

    Unless told otherwise it generates a route table and gives the switch room for 500 entries. It needs
    root and leaves nothing behind. The exit status is 1 if a packet went wrong or was lost. Several
    policies, as in --policy a,b,c, meet the same packets and are compared in one table.

    \b
    Example:
      sudo rulecache demo --rules rules/firewall.flows --policy tc --capacity 8
      sudo rulecache demo --policy bucketing-bypass,tc
      sudo rulecache demo --serve --seconds 120
    """
    from rulecache.lab.children import LabError
    from rulecache.lab.sandbox import check_machine
    from rulecache.lab.scenario import prepare, prepare_for_shell

    policies = _policies(settings)
    _check_mode(serve, shell, len(policies))
    settings = replace(settings, capacity=settings.capacity or _CAPACITY, policy=policies[0])
    check_machine()
    try:
        if shell:
            from rulecache.lab.shell import run_shell

            scenario = prepare_for_shell(settings, topo)
            _check_scenario(settings, scenario)
            click.echo("Starting Open vSwitch, Mininet and the controller...", err=True)
            run_shell(scenario, settings)
            return
        with _progress(packets) as show:
            scenario = prepare(settings, topo, packets, lambda stage: show(stage, None))
        _check_scenario(settings, scenario)
        if serve:
            reports = [_serve(scenario, settings, rate, seconds or _SECONDS, as_json)]
        else:
            named = len(policies) > 1
            reports = [_trial(scenario, replace(settings, policy=each), rate, named) for each in policies]
    except LabError as error:
        click.echo(error, err=True)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        click.echo("Interrupted. The lab is gone.", err=True)
        raise SystemExit(_INTERRUPTED) from None

    if as_json:
        table = {"rules": scenario.full.table.rule_count, "left_out": scenario.left_out}
        objects = [{**asdict(report), **table, "relocated": scenario.relocated} for report in reports]
        click.echo(json.dumps(objects if len(objects) > 1 else objects[0]))
    else:
        click.echo(_summary(settings, scenario, reports))
    for report in reports:
        for failure in report.failures:
            click.echo(f"FAILED: {f'{report.policy}: ' if len(reports) > 1 else ''}{failure}", err=True)
    if any(report.failures for report in reports):
        raise SystemExit(1)


def _policies(settings: Settings) -> list[str]:
    from rulecache.policies import find_policy

    names = [name.strip() for name in settings.policy.split(",") if name.strip()]
    if not 1 <= len(names) <= _MOST_POLICIES:
        raise settings.error("policy", f"name 1 to {_MOST_POLICIES} policies, with commas between them")
    for name in names:
        find_policy(name)
    return names


def _check_mode(serve: bool, shell: bool, policies: int) -> None:
    """Refuses flags that would have no effect together."""
    source = click.get_current_context().get_parameter_source
    given = {name for name in _NOT_FOR_SHELL if source(name) is ParameterSource.COMMANDLINE}
    if shell and given:
        flags = " or ".join(flag for name, flag in _NOT_FOR_SHELL.items() if name in given)
        raise click.UsageError(f"--shell sends no traffic and makes no report, so it takes no {flags}")
    if "seconds" in given and not serve:
        raise click.UsageError("--seconds goes with --serve")
    if (serve or shell) and policies > 1:
        raise click.UsageError(f"{'--serve' if serve else '--shell'} runs one policy, not {policies}")


def _check_scenario(settings: Settings, scenario: Scenario) -> None:
    from rulecache.caching import MERGE_NOTICE

    if len(scenario.full.pinned) > (settings.capacity or _CAPACITY):
        raise settings.error("capacity", f"the pinned flows alone need {len(scenario.full.pinned)} entries")
    for warning in scenario.warnings:
        click.echo(f"warning: {warning}", err=True)
    if settings.merge:
        click.echo(f"warning: {MERGE_NOTICE}", err=True)


def _trial(scenario: Scenario, settings: Settings, rate: int, named: bool) -> Report:
    from rulecache.lab.trial import run_trial

    label = f" ({settings.policy})" if named else ""
    with _progress(len(scenario.probes)) as show:
        return run_trial(scenario, settings, rate, lambda now: show(now.stage + label, now.sent))


def _serve(scenario: Scenario, settings: Settings, rate: int, seconds: int, as_json: bool) -> Report:
    from rulecache.lab.serving import serve

    with ExitStack() as bar:
        show = bar.enter_context(_progress(len(scenario.probes)))

        def on_ready(address: str) -> None:
            bar.close()
            click.echo(f"Dashboard: {address}", err=as_json)
            click.echo(f"Sending checked traffic for {seconds:,} s. Ctrl-C ends it sooner.", err=True)

        return serve(scenario, settings, rate, seconds, lambda now: show(*now), on_ready)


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


def _summary(settings: Settings, scenario: Scenario, reports: list[Report]) -> str:
    table, topology = scenario.full.table, scenario.topology
    facts = [f"{table.rule_count:,} rules"]
    facts += [f"{len(table):,} entries"] if len(table) != table.rule_count else []
    facts += ["relocated into 2001:db8::/32"] if scenario.relocated else []
    facts += [f"{scenario.left_out:,} left out"] if scenario.left_out else []
    switches = "1 switch" if len(topology.switches) == 1 else f"{len(topology.switches)} switches"
    rows = {
        "table": f"{settings.rules or 'generated routes'}: {', '.join(facts)}",
        "network": f"{switches}, {len(topology.hosts)} hosts",
    }
    if len(reports) == 1:
        rows |= _details(settings, reports[0])
    else:
        rows["cache"] = f"{reports[0].capacity:,} entries, alpha {settings.alpha}"
    lines = [f"{name:<14}{value}" for name, value in rows.items()]
    if len(reports) > 1:
        lines += ["", *_comparison(reports)]
    if not any(report.failures for report in reports):
        lines += ["", "Every packet went where the full table sends it."]
    return "\n".join(lines)


def _comparison(reports: list[Report]) -> list[str]:
    counts = ("sent", "misses", "installs", "evictions", "peak_entries", "wrong", "lost")
    rows = [["policy", "hit ratio", *(name.replace("_", " ") for name in counts)]]
    rows += [
        [report.policy, _hit_ratio(report), *(f"{getattr(report, name):,}" for name in counts)]
        for report in reports
    ]
    first, *widths = (max(map(len, column)) for column in zip(*rows))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]


def _hit_ratio(report: Report) -> str:
    return f"{report.hits / max(report.hits + report.misses, 1):.1%}"


def _details(settings: Settings, report: Report) -> dict[str, str]:
    return {
        "policy": f"{report.policy}, alpha {settings.alpha}",
        "sent": f"{report.sent:,} packets in {report.seconds:.1f} s; the table drops {report.dropped:,}",
        "hit ratio": f"{_hit_ratio(report)} ({report.hits:,} hits, {report.misses:,} misses)",
        "installs": f"{report.installs:,}",
        "evictions": f"{report.evictions:,}",
        "peak entries": f"{report.peak_entries:,} of {report.capacity:,}",
        "wrong": f"{report.wrong:,}",
        "lost": f"{report.lost:,}",
    }
