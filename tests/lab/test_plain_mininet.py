"""The by-hand paths of the manual: the system's own `mn`, a sample topology and `rulecache run`.

When `mn` fails it kills processes by name and deletes files in /tmp, so it runs only inside the sandbox,
with a /tmp and a home folder of its own.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from rulecache.lab.children import wait_until
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.process import ControllerProcess
from rulecache.lab.sandbox import run_sealed
from tests.support.needs import need

TOPOLOGIES = Path(__file__).parents[2] / "topologies"
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

# Not needed by hand: it keeps link-local IPv6 off the links, and the machine's kernel limits as they are.
QUIET = """
from mininet.net import Mininet
from mininet.node import Host
Mininet.inited = True
class Quiet(Host):
    def __init__(self, *args, **params):
        super().__init__(*args, **params)
        self.cmd("sysctl -w net.ipv6.conf.default.disable_ipv6=1")
hosts = {"quiet": Quiet}
"""
COMMANDS = """
sh until ovs-ofctl -O OpenFlow13 dump-flows {last} | grep -q {sign}; do sleep 0.05; done
pingall 5
h1 ping -c 5 -i 0.05 h4
h4 timeout 30 iperf -s -P 1 > /tmp/server &
h4 for i in $(seq 200); do ss -ltn | grep -q 5001 && break; sleep 0.05; done
h1 timeout 20 iperf -c h4 -n 1M
h4 wait; echo server: $(tail -1 /tmp/server)
"""


def by_hand(name, topo, last_switch, sign):
    """Traffic starts when the flows of `last_switch` show the `sign`."""
    assert os.getpid() == 1
    config = {"config": TOPOLOGIES / f"{name}.toml", "poll_interval": 0.1}
    with (
        OpenVSwitch() as ovs,
        ControllerProcess(next(TOPOLOGIES.glob(f"{name}.[rf]*")), config) as controller,
    ):
        custom = [shutil.copy(TOPOLOGIES / f"{name}.py", ovs.folder), ovs.folder / "quiet.py"]
        custom[1].write_text(QUIET)
        mn = [
            *("mn", "--custom", ",".join(map(str, custom)), "--topo", topo, "--host", "quiet", "--wait"),
            *("--switch", "ovs,datapath=user", "--controller", f"remote,ip=127.0.0.1,port={controller.port}"),
        ]
        done = subprocess.run(
            ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /tmp && exec "$@"', "sh", *mn],
            input=COMMANDS.format(last=last_switch, sign=sign).lstrip(),
            env={**ovs.env, "PATH": SYSTEM_PATH, "HOME": "/tmp"},
            cwd="/",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        wait_until(lambda: all(switch["hits"] for switch in controller.status()["switches"]), 2)
        return done.stdout, controller.status()["switches"]


def ping_and_tcp(name, topo, last_switch, sign, pings, ttl):
    for program in ("mn", "ping", "iperf", "ethtool"):
        need(shutil.which(program, path=SYSTEM_PATH), program)
    output, counters = run_sealed(lambda _: by_hand(name, topo, last_switch, sign), print)
    assert f"0% dropped ({pings}/{pings} received)" in output, output
    assert f"ttl={ttl}" in output, output
    assert re.search(r"server: .* 1\.00 MBytes", output), output
    return counters


@pytest.mark.parametrize(
    ("name", "topo", "switches", "pings", "ttl"),
    [("edge_router", "edge", 1, 20, 63), ("two_switches", "two", 2, 12, 64)],
)
def test_ping_and_tcp_pass_through_the_cache(lab, name, topo, switches, pings, ttl):
    counters = ping_and_tcp(name, topo, f"s{switches}", "CONTROLLER", pings, ttl)
    assert len(counters) == switches
    for switch in counters:
        assert min(switch["hits"], switch["misses"], switch["installs"]) > 0, switch
        assert switch["errors"] == 0


def test_ping_and_tcp_pass_through_the_software_switches(lab):
    (switch,) = ping_and_tcp("spill", "spill", "s1", "group:", pings=12, ttl=64)
    assert min(switch["spill"]["spilled"], switch["installs"]) > 0, switch
    assert switch["errors"] == 0
