"""The two routes and `rulecache explain`, against a running controller."""

import json
from contextlib import closing
from pathlib import Path
from urllib.parse import urlencode

import pytest
from click.testing import CliRunner

from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.cli import main
from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.lab.process import ControllerProcess
from rulecache.table.fields import ip_header
from tests.support.api import call

ROUTES = Path(__file__).parents[3] / "rules" / "routes.txt"


@pytest.fixture(scope="module")
def process():
    with ControllerProcess(ROUTES, {"capacity": 4, "ports": "2-5", "poll_interval": 0.1}) as running:
        yield running


def explain(process, packet):
    return call(process, "GET", f"/api/v1/explain?{urlencode({'packet': packet})}")[:2]


def test_explain_needs_no_switch(process):
    _, answer = explain(process, "198.18.200.1")
    assert (answer["rule"]["line"], answer["rule"]["next_hop"], answer["needs"]) == (10, "campus", 6)
    lines = [node["line"] for node in answer["graph"]["nodes"]]
    edges = {(lines[start], lines[to]) for start, to in answer["graph"]["edges"]}
    assert edges == {(10, 11), (11, 12), (11, 13), (10, 14), (14, 15)}  # as the file is indented
    assert explain(process, "2001:db8::1")[1]["reason"] == "no rule matches"


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        ("", "missing"),
        ("198.18.1", "198.18.1"),
        ("198.18.1.0/24", "no masks"),
        ("tcp,tp_dst=0-1023", "no ranges"),
        ("ip,actions=drop", "no priority or actions"),
        ("ip,nw_dts=198.18.1.1", "nw_dst"),
    ],
)
def test_a_faulty_packet_is_refused_with_its_cause(process, packet, cause):
    status, answer = explain(process, packet)
    assert status == 400
    assert cause in answer["error"]


def test_the_command_says_the_same(process):
    words = ["explain", "tcp,nw_dst=198.18.1.7", "--http", process.http]
    assert json.loads(CliRunner().invoke(main, [*words, "--json"]).output) == explain(process, words[1])[1]
    assert "`- ip,nw_dst=198.18.1.128/25 (line 12)" in CliRunner().invoke(main, words).output


def test_traffic_gives_reasons_and_a_curve(process):
    def to(*address):
        return packet_in(build_frame(ip_header(bytes(4), bytes(address))))

    def insight():
        switch.rate(
            [to(198, 18, 200, 1), to(198, 18, 200, 1), to(198, 18, 3, 1), to(198, 18, 2, 1)] * 25, 0.05
        )
        return call(process, "GET", "/api/v1/insight")[1]

    with closing(LoadSwitch(process.port)) as switch:
        assert wait_until(lambda: insight()["curve"], 30, 0.05)
        answer = insight()
        assert [point["capacity"] for point in answer["curve"]] == [1, 2, 4, 8, 16]
        assert answer["curve"][-1]["miss_ratio"] == 0  # all ten routes fit, though nothing is hit now
        assert [(row["line"], row["reason"]) for row in answer["missing"]] == [(10, "too many dependencies")]
        assert explain(process, "198.18.3.1")[1]["cached"]
        assert explain(process, "198.19.200.1")[1]["reason"] == "not yet worth it"
