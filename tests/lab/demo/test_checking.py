"""The parts that decide what is right, without a network."""

from pathlib import Path

import pytest

from rulecache.errors import InputError
from rulecache.lab.demo.handover import write_files
from rulecache.lab.demo.ledger import Ledger
from rulecache.lab.demo.probes import Probe, stamp
from rulecache.lab.demo.scenario import prepare
from rulecache.lab.topology import Port, read_topology
from rulecache.settings.loading import load_table
from rulecache.settings.options import Settings
from rulecache.settings.sources import read_settings

TWO_SWITCHES = str(Path(__file__).parents[3] / "topologies" / "two_switches.py")
ONE, TWO, THREE = (Port("s1", number) for number in (1, 2, 3))
BOTH = ((TWO, b"out"), (THREE, b"out"))


@pytest.mark.parametrize(
    ("expected", "seen", "wrong", "missing"),
    [
        (BOTH, BOTH[::-1], 0, 0),
        (BOTH, BOTH[:1], 0, 1),
        (BOTH, (*BOTH, *BOTH), 1, 0),
        (BOTH[:1], BOTH[1:], 1, 0),
        (BOTH[:1], [(TWO, b"in")], 1, 0),
        (BOTH[:1], (), 0, 1),
        ((), (), 0, 0),
        ((), BOTH[:1], 1, 0),
    ],
)
def test_the_ledger_wants_each_copy_once_and_nothing_else(expected, seen, wrong, missing):
    ledger = Ledger([Probe(ONE, b"in", expected, 1)])
    serial, _ = ledger.send_next()
    for port, frame in seen:
        ledger.came_out(port, frame + stamp(serial))
    assert (ledger.wrong, ledger.missing, len(ledger.examples)) == (wrong, missing, wrong)


@pytest.mark.parametrize("frame", [b"", bytes(60), b"out" + stamp(1)])
def test_a_frame_that_nobody_sent_is_wrong(frame):
    ledger = Ledger([Probe(ONE, b"in", BOTH, 1)] * 2)
    ledger.send_next()
    ledger.came_out(TWO, frame)
    assert (ledger.wrong, ledger.missing) == (1, 1)


def test_packets_that_would_loop_are_not_sent(tmp_path):
    rules = tmp_path / "rules"
    rules.write_text("arp,actions=flood\nip,actions=output:4\n")
    scenario = prepare(Settings(rules=str(rules)), TWO_SWITCHES, 200)
    assert 0 < len(scenario.probes) < 200
    assert {port for probe in scenario.probes for port, _ in probe.exits} == {Port("s2", 4)}
    assert f"{200 - len(scenario.probes)} of the packets are not sent" in scenario.warnings[0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\n", ": no topology here"),
        ("\ndef (\n", ":2: not valid Python"),
        ("\n\nbuild()\n", ":3: NameError"),
        ("topos = {'a': 1, 'b': 2}\n", ": it has several topologies (a, b)"),
        ("from mininet.topo import Topo\ntopos = {'a': Topo}\n", ": the lab needs a switch with a host"),
    ],
)
def test_a_faulty_topology_is_named(tmp_path, source, message):
    path = tmp_path / "topo.py"
    path.write_text(source)
    with pytest.raises(InputError) as caught:
        read_topology(str(path))
    assert str(caught.value).startswith(f"{path}{message}")


def test_options_for_reading_the_users_file_do_not_reach_the_rewritten_one(tmp_path):
    (tmp_path / "routes").write_text("198.18.0.0/24 via 198.18.1.1 dev eth0 table 7\n")
    settings = Settings(rules=str(tmp_path / "routes"), format="ip-route", table="7", ports=(2,))
    table, config = write_files(tmp_path, load_table(settings, True).full, settings)
    handed = read_settings({"config": str(config), "rules": str(table)}, {})
    assert load_table(handed, True).full.table.rule_count == 1
