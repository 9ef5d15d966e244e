"""The Mininet prompt inside the lab. The traffic is the user's, unchecked.

The controller is either the lab's own, or one that the user runs on this machine's loopback. That one is
reached through a relay for its two ports, so the lab still has no interface that leads out.
"""

from __future__ import annotations

import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import termios
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rulecache.lab.children import LabError, wait_until
from rulecache.lab.demo.scenario import Scenario
from rulecache.lab.demo.trial import connected_controller
from rulecache.lab.network import Network
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.process import LOOPBACK
from rulecache.lab.relay import start_relay
from rulecache.lab.sandbox import network_at, run_sealed
from rulecache.lab.topology import Topology
from rulecache.settings.options import Settings

_Controller = Callable[[Network], AbstractContextManager[object]]

_IPERF_PORT = 5001
_PATIENCE = 10  # seconds
_WELCOME = """\
The controller is running. `exit` or Ctrl-D removes the lab. Try:
  pingall
  iperf
  sh ovs-ofctl -O OpenFlow13 dump-flows {switch}
  sh rulecache status"""


def run_shell(scenario: Scenario, settings: Settings) -> None:
    """With a controller of the lab's own. `settings` must have a capacity."""
    assert settings.capacity is not None
    http_port = Settings().http.port
    _run(
        scenario.topology,
        settings.capacity,
        lambda network: connected_controller(network, scenario, settings, http_port),
    )


def run_shell_for(topology: Topology, room: int, openflow_port: int, http_port: int) -> None:
    """With the controller that listens on these ports of this machine's loopback."""
    with open("/proc/thread-self/ns/net", "rb") as outside:

        @contextmanager
        def connected(network: Network) -> Iterator[None]:
            usual = Settings()
            for inner, outer in ((usual.listen.port, openflow_port), (usual.http.port, http_port)):
                listener = socket.create_server((LOOPBACK, inner))
                with network_at(outside):  # threads stay in the namespace in which they were started
                    start_relay(listener, outer, max(len(topology.switches), 8))
            network.connect(f"tcp:{usual.listen}", pinned=0)
            yield

        _run(topology, room, connected)


def _run(topology: Topology, room: int, controller: _Controller) -> None:
    run_with_prompt(lambda tell: _inside(topology, room, controller, tell))


def run_with_prompt(work: Callable[[Callable[[None], None]], None]) -> None:
    """In the sandbox. Once `work` tells that its prompt is up, Ctrl-C ends only the command at it."""
    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        if os.isatty(0):  # Mininet changes the terminal's modes
            stack.callback(termios.tcsetattr, 0, termios.TCSANOW, termios.tcgetattr(0))

        def on_prompt(_: None) -> None:
            signal.signal(signal.SIGINT, signal.SIG_IGN)

        run_sealed(work, on_prompt)


def _inside(topology: Topology, room: int, controller: _Controller, tell: Callable[[None], None]) -> None:
    with OpenVSwitch() as ovs:
        # Before the nodes start, so that their commands also find this lab's switch and controller.
        os.environ.update(ovs.env, PATH=f"{own_command(ovs.folder)}{os.pathsep}{ovs.env['PATH']}")
        for name in [name for name in os.environ if name.startswith("RULECACHE_")]:
            del os.environ[name]
        network = Network(topology, ovs, room)
        network.fill_in_checksums()
        network.mininet.iperf = partial(iperf, network.mininet)
        with controller(network):
            tell(None)
            print(_WELCOME.format(switch=topology.switches[0]), flush=True)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _prompt(network.mininet, topology.switches)
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            sys.stdout.flush()


def own_command(folder: Path) -> Path:
    """A folder that holds this very `rulecache`, which is seldom on the PATH that sudo gives."""
    command = folder / "bin" / "rulecache"
    command.parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m rulecache "$@"\n')
    command.chmod(0o755)
    return command.parent


def _prompt(mininet: Any, switches: list[str]) -> None:
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    class Prompt(CLI):  # type: ignore[misc]
        def onecmd(self, line: str) -> Any:
            try:
                return super().onecmd(line)
            except Exception as error:  # a slip at the prompt must not cost the user the lab
                print(f"*** {type(error).__name__}: {error}", file=sys.stderr)
                return False

        def do_dpctl(self, line: str) -> None:
            """Run ovs-ofctl on every switch. Usage: dpctl command [arg1] [arg2] ..."""
            command, *args = line.split() or ["show"]
            for switch in switches:
                subprocess.run(["ovs-ofctl", "-O", "OpenFlow13", command, switch, *args], check=False)

    setLogLevel("output")
    # Mininet hands waiting input to the running command, which would swallow the rest of a piped script.
    keys = sys.stdin if os.isatty(0) else os.fdopen(os.pipe()[0])
    Prompt(mininet, stdin=keys)


def iperf(
    mininet: Any, hosts: Sequence[Any] = (), l4Type: str = "TCP", udpBw: str = "10M", seconds: float = 5
) -> None:
    """`iperf` and `iperfudp` at the prompt, with the arguments of `Mininet.iperf`.

    Mininet's own waits for ever for a report that iperf 2.1 does not print, and kills every iperf by name.
    """
    if not shutil.which("iperf"):
        raise LabError("iperf is not installed; on Debian or Ubuntu: sudo apt-get install iperf")
    client, server = hosts or (mininet.hosts[0], mininet.hosts[-1])
    udp = l4Type == "UDP"
    both = ["iperf", "-p", str(_IPERF_PORT), *(["-u"] if udp else [])]
    sending = [*both, "-c", server.IP(), "-t", str(seconds), *(["-b", udpBw] if udp else [])]
    print(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}", flush=True)
    with _running(server, [*both, "-s"]):
        if not wait_until(
            lambda: server.cmd(f"ss -Hln{'u' if udp else 't'} sport = {_IPERF_PORT}"), _PATIENCE
        ):
            raise LabError(f"iperf did not start on {server}")
        with _running(client, sending) as sender:
            try:
                print(sender.communicate(timeout=seconds + _PATIENCE)[0].decode(), end="", flush=True)
            except subprocess.TimeoutExpired:
                raise LabError(f"{server} does not answer; try: {client} ping -c 1 {server}") from None


@contextmanager
def _running(host: Any, command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    with host.popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.kill()
