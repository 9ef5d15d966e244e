"""`run`, `status` and the HTTP server, against a switch that only sends packet-ins."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.lab.process import ControllerProcess, free_ports
from rulecache.table.fields import ip_header
from tests.support.commands import SAMPLES, rulecache

COUNTS = {"misses": 5, "installs": 1, "evictions": 0, "errors": 1, "hits": 0, "entries": 1, "capacity": 4}


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "one.flows"
    path.write_text("ip,nw_dst=198.18.0.0/24,actions=output:2\n")
    return path


@pytest.fixture(scope="module")
def controller(rules):
    miss = packet_in(build_frame(ip_header(bytes([198, 18, 1, 1]), bytes([198, 18, 0, 1]))))
    with (
        ControllerProcess(rules, {"capacity": 4, "log_interval": 0.1}) as process,
        closing(LoadSwitch(process.port, dpid=7)) as switch,
    ):
        switch.delays([packet_in(b"runt") + miss, *[miss] * 4])
        switch.idle(0.3)
        yield process


def test_status_as_json(controller):
    status = json.loads(rulecache("status", "--http", controller.http, "--json").stdout)
    assert status["rules"] == 1
    assert status["switches"][0].items() >= {"dpid": 7, "connected": True, **COUNTS}.items()


def test_status_as_a_table(controller):
    title, _, row, *_ = rulecache("status", "--http", controller.http).stdout.splitlines()
    assert title == "1 rule, policy bucketing-bypass"
    assert [cell for cell in row.split() if not cell.isalpha()] == [
        "7",
        "1/4",
        "0.0%",
        "0",
        "5",
        "1",
        "0",
        "1",
    ]


def test_load_advises_no_flag_that_it_lacks(controller):
    result = rulecache("load", SAMPLES / "routes.txt", "--http", controller.http)
    assert result.returncode == 2 and "--ports" not in result.stderr
    assert "set RULECACHE_PORTS=2-5 (where the controller starts" in result.stderr


def test_load_knows_a_configuration(controller):
    result = rulecache("load", SAMPLES.parent / "topologies/spill.toml", "--http", controller.http)
    assert result.stderr.endswith("not a rule table; load the rule file that it names\n")


def test_watch_goes_on_until_ctrl_c(controller):
    command = [sys.executable, "-m", "rulecache", "status", "--http", controller.http, "--watch", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as watch:
        seen = [json.loads(watch.stdout.readline())["rules"] for _ in range(2)]
        watch.send_signal(signal.SIGINT)
        assert (seen, watch.wait(), watch.stderr.read()) == ([1, 1], 0, "")


def test_metrics_and_the_log_have_the_same_counts(controller):
    families = text_string_to_metric_families(controller.get("/metrics"))
    metrics = {
        each.name: each.samples[0].value for each in families if each.samples[0].labels == {"dpid": "7"}
    }
    assert metrics.items() >= {f"rulecache_{name}": count for name, count in COUNTS.items()}.items()
    line = "switch 7: entries=1/4 hits=0 misses=5 installs=1 evictions=0 errors=1"
    assert wait_until(lambda: line in controller.log(), 10, 0.1)


def test_status_without_a_controller_says_so():
    result = rulecache("status", "--http", f"127.0.0.1:{free_ports(1)[0]}")
    assert result.returncode == 2
    assert result.stderr.startswith("no controller answers at 127.0.0.1:")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--policy", "tcc"], "--policy: unknown policy 'tcc' (did you mean 'tc'?)"),
        (["--capacity", "-1"], "--capacity: -1 is not between 1 and"),
        (
            ["--capacity", "1", "--pinned", "arp,actions=1;ip,actions=1"],
            "--pinned: 2 pinned entries, but room",
        ),
        (["--default", "dec_ttl"], "--default: "),
    ],
)
def test_run_refuses_a_faulty_option(rules, options, message):
    listen, http = free_ports(2)
    result = rulecache("run", rules, "--listen", listen, "--http", http, *options)
    assert result.returncode == 2
    assert result.stderr.startswith(message)


@pytest.mark.parametrize(("taken", "free"), [("--listen", "--http"), ("--http", "--listen")])
def test_run_names_a_port_that_is_in_use(rules, taken, free):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        result = rulecache("run", rules, taken, port, free, free_ports(1)[0])
    assert result.returncode == 2
    assert result.stderr == f"{taken}: cannot listen on 127.0.0.1:{port}: Address already in use\n"
