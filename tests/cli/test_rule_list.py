"""`rule list` and `GET /api/v1/rules`, against a switch that only sends packet-ins."""

import json
from contextlib import closing
from ipaddress import ip_address

import pytest

from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.lab.children import LabError
from rulecache.lab.packets import build_frame
from rulecache.lab.process import ControllerProcess
from rulecache.table.fields import ip_header
from tests.support.commands import rulecache

WEAK = "priority=1,ip,nw_dst=198.18.0.0/24,actions=output:3"
RANGES = [f"priority=9,tcp,tp_src=1-65534,tp_dst={n}001-{n}998,actions=output:2" for n in range(1, 6)]
ROUTES = [f"198.18.{n // 32}.{n % 32 * 8}/29 hop{n % 3}" for n in range(2500)]


def frame(dst, protocol=17, dport=0):
    return build_frame(ip_header(bytes([198, 19, 0, 1]), ip_address(dst).packed, protocol, 9, dport))


def serve(tmp_path_factory, lines, **options):
    path = tmp_path_factory.mktemp("rules") / "rules.txt"
    path.write_text("\n".join(lines) + "\n")
    return ControllerProcess(path, {"capacity": 4, **options})


@pytest.fixture(scope="module")
def firewall(tmp_path_factory):
    frames = [frame("198.18.0.1", 6, port) for port in (1001, 1500, 1998, 1999)] + [frame("198.18.1.1")]
    with (
        serve(tmp_path_factory, [WEAK, *RANGES], entries="slices", default="output:4") as process,
        closing(LoadSwitch(process.port)) as switch,
    ):
        switch.delays(list(map(packet_in, frames)))
        yield process


@pytest.fixture(scope="module")
def merged_routes(tmp_path_factory):
    with serve(tmp_path_factory, reversed(ROUTES), ports="2", merge=True) as process:
        yield process


def rule_list(process, *options):
    result = rulecache("rule", "list", "--http", process.http, *options)
    assert result.returncode == 0, result.stderr
    return result


def test_counts_are_summed_over_a_rules_entries(firewall):
    result = rule_list(firewall, "--json")
    listing = json.loads(result.stdout)
    assert [(rule["line"], rule["rule"], rule["packets"], rule["bytes"]) for rule in listing["rules"]] == [
        (2, RANGES[0], 3, 3 * 54),
        *((line, text, 0, 0) for line, text in enumerate(RANGES[1:], 3)),
        (1, WEAK, 1, 54),
    ]
    assert listing["default"] == {"actions": "output:4", "packets": 1, "bytes": 42}
    assert (listing["total"], listing["next"], result.stderr) == (6, None, "")


def test_as_a_table(firewall):
    result = rule_list(firewall, "--limit", 1)
    assert [row.split() for row in result.stdout.splitlines()] == [
        ["line", "packets", "bytes", "rule"],
        ["2", "3", "162", RANGES[0]],
        ["default", "1", "42", "actions=output:4"],
    ]
    assert result.stderr == "1 of 6 rules; --offset 1 shows the next\n"


def test_rules_with_many_entries_make_short_pages(firewall):
    page = json.loads(firewall.get("/api/v1/rules?limit=6"))
    assert 0 < len(page["rules"]) == page["next"] < 6


@pytest.mark.parametrize(("offset", "limit"), [(0, 9999), (990, 1020), (2499, 5), (3000, 5), (7, 0)])
def test_pages_join_up(merged_routes, offset, limit):
    listing = json.loads(rule_list(merged_routes, "--json", "--offset", offset, "--limit", limit).stdout)
    expected = [(2500 - n, text, text.split()[1]) for n, text in enumerate(ROUTES)][offset : offset + limit]
    assert [(rule["line"], rule["rule"], rule["next_hop"]) for rule in listing["rules"]] == expected
    assert listing["offset"] == offset


def test_merging_gives_up_the_counts_and_says_so(merged_routes):
    result = rule_list(merged_routes, "--json")
    listing = json.loads(result.stdout)
    assert {(each["packets"], each["bytes"]) for each in (*listing["rules"], listing["default"])} == {
        (None, None)
    }
    assert result.stderr.count("gives up per-rule counts") == 1
    assert "gives up per-rule counts" in merged_routes.log()
    row = rule_list(merged_routes, "--limit", 1).stdout.splitlines()[1]
    assert row.split() == ["2500", "-", "-", *ROUTES[0].split(), "#", "output:2"]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("offset=-1", "offset: "),
        ("limit=many", "limit: "),
        ("limit=", "limit: "),
        ("limit=1&limit=2", "limit is given twice"),
        ("ofset=1", "did you mean 'offset'"),
    ],
)
def test_a_faulty_query_is_refused(firewall, query, cause):
    with pytest.raises(LabError, match=f"gave 400: .*{cause}"):
        firewall.get(f"/api/v1/rules?{query}")
