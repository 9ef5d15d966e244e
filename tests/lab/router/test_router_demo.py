"""`rulecache demo --router`, as a user runs it."""

import json
import shutil
import subprocess
import sys
from subprocess import PIPE

import pytest
from click.testing import CliRunner

from rulecache.cli import main
from rulecache.cli.reports.router_demo import summary
from rulecache.lab.router.demo import Report
from rulecache.lab.router.stages import Stage
from tests.support.commands import rulecache
from tests.support.needs import need


@pytest.fixture
def bird(lab):
    need(shutil.which("bird"), "BIRD")


def test_every_packet_arrives_through_changes_and_a_killed_controller(bird):
    done = rulecache("demo", "--router", "--packets", 10_000, "--json")
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["sent"] == report["transit"] + report["peer"] >= 10_000
    assert (report["wrong"], report["lost"], report["sessions_lost"]) == (0, 0, 0)
    assert report["fixed"] < report["peak_entries"] <= report["capacity"] == 64
    assert min(report["switch"], report["kernel"]) > 0
    assert [stage["peer"] > 0 for stage in report["stages"]][::4] == [False, True]
    assert report["stages"][-1]["kernel"] >= 2_000  # all that followed the end of the lease


def test_too_little_room_is_bad_input(bird):
    done = rulecache("demo", "--router", "--capacity", 9)
    assert done.returncode == 2 and "fixed entries, so give a capacity of" in done.stderr


def test_the_prompt_reaches_the_hosts_the_daemons_and_the_controller(bird):
    typed = """
        birdc show protocols
        h3 birdc 'enable "narrow*"'
        until h3 ping -qc 1 198.18.1.2 && ip route | grep 198.19.10.0; do sleep 0.1; done
        h1 ping -c 1 -w 20 2001:db8:f000::7
        rulecache status --json
    """
    # On a terminal, which the prompt must give back.
    command = f"{sys.executable} -m rulecache demo --router --shell --capacity 70"
    with subprocess.Popen(
        ["script", "-qec", command, "/dev/null"], stdin=PIPE, stdout=PIPE, text=True
    ) as shell:
        shown = ""
        while not shown.endswith("router# "):  # what is typed before that is discarded
            shown += (letter := shell.stdout.read(1))
            assert letter, shown
        shell.stdin.write("; ".join(line.strip() for line in typed.strip().splitlines()) + "; exit\n")
        shell.stdin.flush()
        shown = shell.stdout.read()
    assert shell.returncode == 0 and shown.count("Established") == 4, shown
    for sign in "198.19.10.0/24 via 198.18.3.2", "from 2001:db8:f000::7: icmp_seq", '"capacity": 70':
        assert sign in shown


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--serve", "takes no --serve"),
        ("--topo x.py --trace x.csv", "takes no --topo or --trace"),
        ("--rules rules/routes.txt", "takes its routes from BGP"),
        ("--policy tc,adaptive", "runs one policy, not 2"),
    ],
)
def test_flags_that_would_do_nothing_are_refused(flags, cause):
    result = CliRunner().invoke(main, ["demo", "--router", *flags.split()])
    assert result.exit_code == 2 and cause in result.output


@pytest.mark.parametrize(
    "fault",
    [
        {"stages": [Stage("a", wrong=1)]},
        {"stages": [Stage("a", lost=1)]},
        {"peak_entries": 65},
        {"sessions_lost": 1},
    ],
)
def test_a_fault_is_a_failure(fault):
    assert "Every packet" in summary(Report("tc", 64, 40, 5, 38, peak_entries=64))
    report = Report("tc", 64, 40, 5, 38, **fault)
    assert len(report.failures) == 1 and "Every packet" not in summary(report)
