"""`iperf` and `iperfudp` at the Mininet prompt.

Mininet's own waits for ever for a report that iperf 2.1 does not print, and kills every iperf by name.
"""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rulecache.lab.children import LabError, wait_until

_PORT = 5001
_PATIENCE = 10  # seconds


def iperf(
    mininet: Any, hosts: Sequence[Any] = (), l4Type: str = "TCP", udpBw: str = "10M", seconds: float = 5
) -> None:
    """Prints the client's report. The arguments are named as in `Mininet.iperf`."""
    if not shutil.which("iperf"):
        raise LabError("iperf is not installed; on Debian or Ubuntu: sudo apt-get install iperf")
    client, server = hosts or (mininet.hosts[0], mininet.hosts[-1])
    udp = l4Type == "UDP"
    both = ["iperf", "-p", str(_PORT), *(["-u"] if udp else [])]
    sending = [*both, "-c", server.IP(), "-t", str(seconds), *(["-b", udpBw] if udp else [])]
    print(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}", flush=True)
    with _running(server, [*both, "-s"]):
        if not wait_until(lambda: server.cmd(f"ss -Hln{'u' if udp else 't'} sport = {_PORT}"), _PATIENCE):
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
