"""`rulecache demo` as a user runs it, on real Open vSwitch and Mininet."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from rulecache.cli import main
from rulecache.lab import sandbox
from rulecache.lab.children import wait_until

HERE = Path(__file__).parent
TOPOLOGIES = HERE.parents[2] / "topologies"


@contextmanager
def demo(folder, *options):
    """Started outside the checkout, with `folder` as its working and temporary folder."""
    with subprocess.Popen(
        [sys.executable, "-m", "rulecache", "demo", "--json", *map(str, options)],
        cwd=folder,
        env={**os.environ, "TMPDIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def passing_report(folder, *options):
    with demo(folder, *options) as process:
        output, errors = process.communicate()
    assert process.returncode == 0, errors
    report = json.loads(output)
    assert (report["wrong"], report["lost"], report["errors"]) == (0, 0, 0)
    return report


def lab_once_sending(process):
    """The id of the lab's first process."""
    assert any(line.startswith("Sending") for line in process.stderr)
    return int(subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(process.pid)]))


def processes_in(namespace):
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.readlink(folder / "ns/pid") == namespace and (folder / "cmdline").read_bytes():
                found.append(folder.name)
    return found


def test_the_generated_table_is_cached(lab, tmp_path):
    report = passing_report(tmp_path, "--packets", 2000, "--capacity", 40)
    assert report["sent"] == report["hits"] + report["misses"] == 2000
    assert min(report["hits"], report["evictions"], report["dropped"]) > 0
    assert report["installs"] - report["evictions"] <= report["peak_entries"] == 40
    assert not list(tmp_path.iterdir())


def test_every_action_gives_the_bytes_that_the_lab_expects(lab, tmp_path):
    report = passing_report(tmp_path, "--rules", HERE / "rewrites.flows", "--packets", 2000, "--policy", "tc")
    assert (report["relocated"], report["left_out"], report["policy"]) == (True, 2, "tc")
    assert report["hits"] > 0


@pytest.mark.parametrize(("name", "crosses_switches"), [("edge_router", False), ("two_switches", True)])
def test_the_sample_topologies_run(lab, tmp_path, name, crosses_switches):
    files = "--topo", TOPOLOGIES / f"{name}.py", "--config", TOPOLOGIES / f"{name}.toml"
    report = passing_report(tmp_path, *files, "--packets", 1000)
    assert 0 < report["peak_entries"] <= 6
    assert (report["hits"] + report["misses"] > 1000) == crosses_switches


def test_a_switch_that_misforwards_fails_the_demo(lab, tmp_path):
    rules = tmp_path / "rules"
    rules.write_text("tcp,actions=output:2\nudp,actions=output:3\nicmp,actions=drop\nsctp,actions=output:2\n")
    faults = ["tcp,actions=output:3", "udp,actions=mod_nw_tos:8,output:3", "icmp,actions=2", "sctp,actions="]
    with demo(tmp_path, "--rules", rules, "--packets", 100, "--rate", 50) as process:
        (switch,) = Path(f"/proc/{lab_once_sending(process)}/root/dev/shm").glob("*/s1.mgmt")
        flows = "".join(f"priority=65535,{fault}\n" for fault in faults)
        subprocess.run(["ovs-ofctl", "add-flows", f"unix:{switch}", "-"], input=flows, text=True, check=True)
        output, errors = process.communicate()
    report = json.loads(output)
    assert process.returncode == 1
    assert min(report["wrong"], report["lost"]) > 0
    assert f"FAILED: {report['wrong']} of the packets went wrong" in errors


def test_a_loss_is_seen_even_where_the_table_drops_everything(lab, tmp_path):
    rules = tmp_path / "rules"
    rules.write_text("ip,actions=drop\n")
    with demo(tmp_path, "--rules", rules, "--packets", 100, "--rate", 50) as process:
        (database,) = Path(f"/proc/{lab_once_sending(process)}/root/dev/shm").glob("*/db.sock")
        subprocess.run(["ovs-vsctl", f"--db=unix:{database}", "del-port", "s1-eth1"], check=True)
        report = json.loads(process.communicate()[0])
    assert (process.returncode, report["dropped"], report["wrong"]) == (1, 100, 0)
    assert report["lost"] > 0


@pytest.mark.parametrize(("signum", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_nothing_is_left_behind(lab, tmp_path, signum, status):
    with demo(
        tmp_path, "--rules", TOPOLOGIES / "two_switches.flows", "--packets", 600, "--rate", 20
    ) as process:
        first = lab_once_sending(process)
        with open(f"/proc/{first}/ns/pid"):  # while it is open, no other namespace gets its number
            namespace = os.readlink(f"/proc/{first}/ns/pid")
            assert len(processes_in(namespace)) > 5
            for kind in ("net", "mnt"):
                assert os.readlink(f"/proc/{first}/ns/{kind}") != os.readlink(f"/proc/self/ns/{kind}")
            assert len(Path(f"/proc/{first}/net/route").read_text().splitlines()) == 1  # only the heading
            files = [path.name for path in Path(f"/proc/{first}/root/dev/shm").iterdir()]
            # A terminal sends Ctrl-C to the whole group.
            (os.killpg if signum == signal.SIGINT else os.kill)(process.pid, signum)
            _, errors = process.communicate()
            assert wait_until(lambda: not processes_in(namespace), 10)
    assert process.returncode == status
    assert "Traceback" not in errors
    assert files
    assert not [name for name in files if Path("/dev/shm", name).exists()]
    assert not list(tmp_path.iterdir())


def test_without_root_it_says_so(lab, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = CliRunner().invoke(main, ["demo"])
    assert (result.exit_code, "needs root" in result.output) == (2, True)


def test_without_open_vswitch_it_names_the_package(lab, monkeypatch):
    monkeypatch.setattr(sandbox, "missing_programs", lambda: ["ovs-vswitchd"])
    result = CliRunner().invoke(main, ["demo"])
    assert (result.exit_code, "apt-get install openvswitch-switch" in result.output) == (2, True)
