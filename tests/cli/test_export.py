import random
import shutil
import subprocess

import pytest

from rulecache.formats import read_rules
from rulecache.settings.loading import load_table
from rulecache.settings.options import Settings
from rulecache.table.fields import HEADER_BITS, HEADER_BYTES
from tests.support.commands import SAMPLES, rulecache
from tests.support.needs import need


def check_export(source, exported):
    done = rulecache("export", source, "--ports", "2-5")
    assert done.returncode == 0, done.stderr
    exported.write_text(done.stdout)
    full = load_table(Settings(rules=str(source), ports=(2, 3, 4, 5)), need_actions=True).full
    flows = read_rules(exported).rules
    assert len(flows) == len(full.table)
    assert all(1 <= flow.priority <= 60_000 for flow in flows)
    rng = random.Random(3)
    for value, mask in (rng.choice(flows).matches[0] for _ in range(200)):
        header = (value | rng.getrandbits(HEADER_BITS) & ~mask).to_bytes(HEADER_BYTES, "big")
        holders = sorted(
            (flow for flow in flows if flow.matches[0].holds(header)), key=lambda flow: -flow.priority
        )
        assert len({flow.priority for flow in holders}) == len(holders)
        assert holders[0].outcome.actions == full.outcome(header).actions
    need(shutil.which("ovs-ofctl"), "Open vSwitch")
    parsed = subprocess.run(["ovs-ofctl", "-O", "OpenFlow13", "parse-flows", exported], capture_output=True)
    assert (parsed.returncode, parsed.stderr, parsed.stdout.count(b" ADD ")) == (0, b"", len(flows))


@pytest.mark.parametrize("name", ["firewall.flows", "routes.txt", "ipv6.txt"])
def test_an_exported_sample_forwards_as_its_source(tmp_path, name):
    check_export(SAMPLES / name, tmp_path / "flows")


def test_an_exported_firewall_set_forwards_as_its_source(tmp_path, data):
    check_export(data / "classbench/fw1_1k", tmp_path / "flows")


def test_pinned_flows_stand_above_and_the_default_below(tmp_path):
    (tmp_path / "config").write_text('pinned = ["priority=1,arp,actions=flood"]\ndefault = "normal"\n')
    done = rulecache("export", "-", "--config", tmp_path / "config", stdin="priority=65535,actions=2\n")
    assert done.stdout.splitlines() == [
        "priority=65535,arp,actions=flood",
        "priority=60000,actions=output:2",
        "priority=0,actions=normal",
    ]


def test_routes_without_actions_export_nothing():
    done = rulecache("export", SAMPLES / "routes.txt")
    assert (done.returncode, done.stdout) == (2, "")
    assert "'upstream'" in done.stderr and "--ports" in done.stderr
