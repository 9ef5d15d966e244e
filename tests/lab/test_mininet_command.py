"""`rulecache mininet`: a sealed network whose controller runs outside it."""

import shutil
import socket
from pathlib import Path

import pytest

from rulecache.lab.process import ControllerProcess
from tests.support.commands import rulecache
from tests.support.needs import need

TOPOLOGIES = Path(__file__).parents[2] / "topologies"


def at_the_prompt(name, *lines):
    need(shutil.which("iperf") and shutil.which("ping"), "iperf and ping")
    with ControllerProcess(
        next(TOPOLOGIES.glob(f"{name}.[rf]*")), {"config": TOPOLOGIES / f"{name}.toml"}
    ) as it:
        addresses = "--listen", it.listen, "--http", it.http
        done = rulecache("mininet", TOPOLOGIES / f"{name}.py", *addresses, stdin="\n".join([*lines, ""]))
        assert done.returncode == 0, done.stderr
        assert [switch["errors"] for switch in it.status()["switches"] if switch["errors"]] == []
    return done.stdout + done.stderr


@pytest.mark.parametrize(("name", "sign"), [("two_switches", "CONTROLLER"), ("spill", "group:")])
def test_the_other_topologies_carry_pings(lab, name, sign):
    ready = f"sh until ovs-ofctl -O OpenFlow13 dump-flows s1 | grep -q {sign}; do sleep 0.05; done"
    assert "0% dropped (12/12 received)" in at_the_prompt(name, ready, "pingall")


def test_iperf_ends_also_when_the_server_cannot_be_reached(lab):
    udp = "py net.iperf([h1, h5], 'UDP', seconds=0.2)"
    output = at_the_prompt("edge_router", udp, "link h5 s1 down", "py net.iperf(seconds=0.2)", "sh echo over")
    assert "Server Report" in output and "over" in output
    assert "No route to host" in output or "h5 does not answer" in output


def test_only_the_controllers_ports_lead_out(lab):
    with socket.create_server(("127.0.0.1", 0)) as other:
        call = f"sh bash -c ': </dev/tcp/127.0.0.1/{other.getsockname()[1]}'"
        output = at_the_prompt("edge_router", call, "sh rulecache status")
    assert "Connection refused" in output and "8 rules" in output
