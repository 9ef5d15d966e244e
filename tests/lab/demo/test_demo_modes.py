"""`rulecache demo` with --serve, --shell and several policies, on real Open vSwitch and Mininet."""

import http.client
import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import termios
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from rulecache.cli import main
from rulecache.lab.children import wait_until
from tests.lab.demo.test_demo import TOPOLOGIES, demo, lab_once_sending, processes_in

DEMO = [sys.executable, "-m", "rulecache", "demo"]
EDGE = ["--topo", str(TOPOLOGIES / "edge_router.py"), "--config", str(TOPOLOGIES / "edge_router.toml")]


def get(port, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def test_serving_is_reachable_from_outside_until_ctrl_c(lab, tmp_path):
    with demo(tmp_path, *EDGE, "--serve", "--packets", 50, "--rate", 500) as process:
        line = next(line for line in process.stderr if line.startswith("Dashboard"))
        port = int(re.fullmatch(r"Dashboard: http://127\.0\.0\.1:(\d+)/\n", line)[1])
        first = lab_once_sending(process)

        def misses():
            return json.loads(get(port, "/api/v1/status")[1])["switches"][0]["misses"]

        assert wait_until(lambda: misses() > 50, 30, 0.1)  # so the packets repeat
        assert get(port, "/api/v1/status", Host="rebound.example")[0] == 403
        assert os.readlink(f"/proc/{first}/ns/net") != os.readlink("/proc/self/ns/net")
        assert len(Path(f"/proc/{first}/net/route").read_text().splitlines()) == 1  # only the heading
        os.killpg(process.pid, signal.SIGINT)
        output, errors = process.communicate(timeout=60)
    assert process.returncode == 0, errors
    report = json.loads(output)
    assert report["sent"] == report["hits"] + report["misses"] > 50
    assert (report["wrong"], report["lost"]) == (0, 0)
    assert not Path(f"/proc/{first}").exists()
    socket.create_server(("127.0.0.1", port)).close()  # it is free again


def test_serving_ends_by_itself(lab):
    options = "--serve", "--seconds", "1", "--packets", "10", "--rate", "200"
    done = subprocess.run([*DEMO, *EDGE, *options], capture_output=True, text=True, timeout=120, check=True)
    assert done.stdout.startswith("Dashboard: http://127.0.0.1:")
    assert int(re.search(r"sent +(\d+) packets", done.stdout)[1]) > 10
    assert "Every packet went where" in done.stdout


def test_a_script_at_the_prompt_reaches_hosts_switch_and_controller(lab, tmp_path):
    script = [
        "h1 ping -c 30 -i 0.02 h2",
        "switch s1 stop",  # Mininet's own code raises here
        "sh ovs-ofctl -O OpenFlow13 dump-flows s1",
        "sh rulecache status --json",
    ]
    done = subprocess.run(
        [*DEMO, "--shell", "--alpha", "1"],
        input="\n".join([*script, ""]),
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(tmp_path), "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert "30 received" in done.stderr
    assert "nw_dst=198.18.0.2 actions=output:2" in done.stdout
    assert json.loads(re.search(r"\{.*\}", done.stdout)[0])["switches"][0]["installs"] >= 2
    assert not list(tmp_path.iterdir())


def test_on_a_terminal_ctrl_c_ends_the_command_and_exit_ends_the_lab(lab):
    keyboard, terminal = pty.openpty()
    modes = termios.tcgetattr(terminal)
    os.set_blocking(keyboard, False)
    with (
        open(keyboard, "r+b", buffering=0) as user,
        open(terminal, "rb"),
        subprocess.Popen(
            ["setsid", "--ctty", *DEMO, *EDGE, "--shell"], stdin=terminal, stdout=terminal, stderr=terminal
        ) as process,
    ):

        def answer(keys, expected):
            user.write(keys)
            screen = bytearray()
            assert wait_until(lambda: screen.extend(user.read() or b"") or expected in screen, 60), screen

        try:
            answer(b"", b"mininet> ")
            first = int(subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(process.pid)]))
            with open(f"/proc/{first}/ns/pid"):  # while it is open, no other namespace gets its number
                namespace = os.readlink(f"/proc/{first}/ns/pid")
                answer(b"h2 sleep 300 &\n", b"mininet> ")
                answer(b"h1 ping -c 100 h5\n", b"bytes from")
                answer(b"\x03", b"mininet> ")
                user.write(b"exit\n")
                assert process.wait(60) == 0
                assert not processes_in(namespace)
            assert termios.tcgetattr(terminal) == modes
        finally:
            process.kill()


def test_policies_meet_the_same_packets(lab, tmp_path):
    with demo(tmp_path, *EDGE, "--packets", 300, "--policy", "tc, bucketing-bypass") as process:
        output, errors = process.communicate()
    assert process.returncode == 0, errors
    first, second = json.loads(output)
    assert (first["policy"], second["policy"]) == ("tc", "bucketing-bypass")
    assert (first["sent"], first["dropped"]) == (second["sent"], second["dropped"])
    assert min(first["hits"], second["hits"]) > 0
    for report in (first, second):
        assert report["cost"] == report["misses"] + 2 * (report["installs"] + report["evictions"])
        assert report["no_cache_cost"] == 300


def test_the_comparison_is_one_table_and_names_the_policy_that_failed(lab, monkeypatch):
    from rulecache.lab.demo import trial

    def run_trial(scenario, settings, *_):
        lost = int(settings.policy == "tc")
        counts = 4000, 0, lost, 3000, 1000, 70, 20, 5, 0, 0
        return trial.Report(*counts, settings.policy, 6, 1, ["lost"] * lost)

    monkeypatch.setattr(trial, "run_trial", run_trial)
    options = "--packets", "10", "--policy", "tc,bucketing-bypass", "--alpha", "3"
    result = CliRunner().invoke(main, ["demo", *EDGE, *options])
    rows = [" ".join(line.split()) for line in result.output.splitlines()]
    assert rows[-5:] == [
        "policy hits misses installs evictions cost ratio wrong lost",
        "no cache 0.0% 4,000 0 0 4,000 1.00",
        "tc 75.0% 1,000 70 20 1,270 0.32 0 1",
        "bucketing-bypass 75.0% 1,000 70 20 1,270 0.32 0 0",
        "FAILED: tc: lost",
    ]
    assert result.exit_code == 1


def test_the_help_gives_the_demos_own_capacity():
    text = " ".join(CliRunner().invoke(main, ["demo", "--help"]).output.split())
    assert "--capacity N The most entries in a switch. [default: 500; with --router, 64]" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--serve --seconds 3601", "3600"),
        ("--seconds 5", "goes with --serve"),
        ("--shell --serve --json", "no --serve or --json"),
        ("--shell --trace packets.csv", "no --trace"),
        ("--serve --policy tc,bucketing-bypass", "one policy"),
        ("--policy tc,nonesuch", "unknown policy 'nonesuch'"),
        ("--policy ,", "1 to 16 policies"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    result = CliRunner().invoke(main, ["demo", *options.split()])
    assert (result.exit_code, message in result.output) == (2, True), result.output
