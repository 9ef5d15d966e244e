import json

import pytest

from tests.support.commands import SAMPLES, rulecache


@pytest.mark.parametrize(
    ("name", "format", "rules", "entries"),
    [("firewall.flows", "flows", 10, 15), ("routes.txt", "prefixes", 10, 10), ("ipv6.txt", "prefixes", 8, 8)],
)
def test_the_samples_are_clean(name, format, rules, entries):
    done = rulecache("check", SAMPLES / name, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == {"format": format, "rules": rules, "entries": entries, "warnings": []}


def test_a_tie_with_other_actions_warns_and_passes():
    done = rulecache("check", "-", stdin="tcp,actions=1\nudp,actions=2\nip,actions=1\n")
    assert (done.returncode, done.stdout) == (0, "<stdin>: flows, 3 rules, 3 entries\n")
    (warning,) = done.stderr.splitlines()
    assert "<stdin>:3: equal priority" in warning and "line 2" in warning


def test_classbench_order_is_no_tie():
    filters = "".join(f"@198.18.0.0/{n} 0.0.0.0/0 0 : 65535 0 : 65535 0/0\n" for n in range(30, 15, -1))
    assert (
        json.loads(rulecache("check", "-", "--json", "--ports", "2-5", stdin=filters).stdout)["warnings"]
        == []
    )


def test_every_error_is_listed_with_its_place(tmp_path):
    path = tmp_path / "edge.flows"
    path.write_text("ip,nw_dts=198.18.0.1,actions=1\nip,actions=1\ntp_dst=80,actions=1\n")
    done = rulecache("check", path, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert [line.split(": ")[0] for line in done.stderr.splitlines()] == [f"{path}:1", f"{path}:3"]
