import json

from tests.support.commands import SAMPLES, rulecache


def lookup(rules, trace, *options):
    done = rulecache("lookup", rules, "--trace", "-", "--json", *options, stdin=trace)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_flows_give_line_and_actions(tmp_path):
    (tmp_path / "rules").write_text("# web\npriority=1,ip,actions=3\npriority=2,tcp,tp_dst=80-90,actions=2\n")
    assert lookup(
        tmp_path / "rules", "dst,proto,dport\n198.18.0.1,6,85\n198.18.0.1,6,91\n2001:db8::1,6,85\n"
    ) == [
        {"line": 3, "actions": "output:2"},
        {"line": 2, "actions": "output:3"},
        {"line": None, "actions": "drop"},
    ]


def test_labels_bound_actions_pinned_flows_and_the_default(tmp_path):
    (tmp_path / "rules").write_text("198.18.0.0/16 a\n198.18.1.0/24 b\n")
    (tmp_path / "config").write_text(
        'default = "normal"\npinned = ["ip,nw_proto=89,actions=local"]\n[next_hops]\na = "dec_ttl,output:2"\n'
    )
    trace = "dst,proto\n198.18.0.1,6\n198.18.1.1,6\n198.18.1.1,89\n198.19.0.1,6\n"
    assert lookup(tmp_path / "rules", trace, "--config", tmp_path / "config") == [
        {"line": 1, "actions": "dec_ttl,output:2", "next_hop": "a"},
        {"line": 2, "actions": "b", "next_hop": "b"},
        {"line": None, "actions": "local", "pinned": True},
        {"line": None, "actions": "normal"},
    ]


def test_a_faulty_row_ends_the_answers_with_its_place():
    done = rulecache("lookup", SAMPLES / "routes.txt", "--trace", "-", stdin="dst\n2001:db8::1\n198.18.1\n")
    assert (done.returncode, done.stdout) == (2, "unmatched: drop\n")
    assert done.stderr == "<stdin>:3: '198.18.1' is not an IPv4 address\n"


def test_standard_input_serves_only_once():
    done = rulecache("lookup", "-", "--trace", "-")
    assert (done.returncode, "cannot both" in done.stderr) == (2, True)
