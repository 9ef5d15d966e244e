"""`rulecache mininet`: a sealed network for a controller that the user runs."""

from __future__ import annotations

import socket

import click

from rulecache.cli.options import number_option, with_settings
from rulecache.cli.reports import warn
from rulecache.errors import InputError
from rulecache.settings.options import MAX_CAPACITY, Settings

_HERE = ("127.0.0.1", "localhost", "0.0.0.0")
_INTERRUPTED = 130


@click.command("mininet", short_help="Open a Mininet prompt for a running controller.")
@click.argument("topology", required=False)
@number_option("--room", 1, MAX_CAPACITY, 2000, "The entries that each switch has room for.")
@number_option("--wait", 0, 3600, 120, "How long to wait for the controller to start.", "SECONDS")
@with_settings("listen", "http")
def command(settings: Settings, topology: str | None, room: int, wait: int) -> None:
    """Open a Mininet prompt on a network whose switches use the controller that runs on this machine.

    TOPOLOGY is a file as for Mininet's custom topologies, or FILE:NAME if it has several. Without it there
    is one switch with hosts h1 to h5 at 198.18.0.1 to 198.18.0.5. The network has its own Open vSwitch and
    no uplink. It needs root and leaves nothing behind.

    \b
    Example:
      sudo rulecache mininet topologies/edge_router.py
    """
    from rulecache.lab.children import LabError
    from rulecache.lab.demo.scenario import give_addresses
    from rulecache.lab.sandbox import check_machine
    from rulecache.lab.shell import run_shell_for
    from rulecache.lab.topology import read_topology, star

    for name, address in (("listen", settings.listen), ("http", settings.http)):
        if address.host not in _HERE:
            raise settings.error(name, f"the lab reaches only a controller on {_HERE[0]}, not {address.host}")
    network = read_topology(topology) if topology else star(range(1, 6))
    give_addresses(network)
    warn(*network.warnings)
    check_machine()
    try:
        _await_controller(settings, wait)
        click.echo("Starting Open vSwitch and Mininet...", err=True)
        run_shell_for(network, room, settings.listen.port, settings.http.port)
    except LabError as error:
        click.echo(error, err=True)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        raise SystemExit(_INTERRUPTED) from None


def _await_controller(settings: Settings, seconds: int) -> None:
    from rulecache.lab.children import wait_until

    def listens() -> bool:
        with socket.socket() as probe:
            probe.settimeout(1)
            return probe.connect_ex((_HERE[0], settings.listen.port)) == 0

    if listens():
        return
    way_out = "start one in another terminal with `./run ryu FILE` or `rulecache run FILE`, or give --listen"
    if seconds:
        click.echo(f"Waiting for a controller at {settings.listen}; {way_out}.", err=True)
    if not wait_until(listens, seconds, 0.2):
        raise InputError(f"no controller listens at {settings.listen}; {way_out}")
