"""The promise through a random schedule of faults. SEEDS=N runs N times as many."""

import os
from collections import Counter

import pytest

from rulecache.cache.planner import Planner
from tests.support.model_faults import FAULTS, RESTARTS, WAYS, FaultRig

SEEDS = int(os.environ.get("SEEDS", "1"))


def run(seed, way):
    print(seed, way)
    rig = FaultRig(seed, way, FAULTS + RESTARTS)
    for _ in range(15):
        rig.episode()
    return rig


@pytest.mark.parametrize("way", WAYS)
def test_no_packet_goes_the_wrong_way_and_every_loss_has_a_cause(way):
    rigs = [run(seed, way) for seed in range(8 * SEEDS)]
    assert sum((rig.faults for rig in rigs), Counter()).keys() == {*FAULTS, *RESTARTS}
    assert len(sum((rig.losses for rig in rigs), Counter())) == 3


def test_the_schedule_catches_a_controller_that_removes_outdated_flows_in_any_order(monkeypatch):
    careful = Planner._catching_up

    def careless(planner, limit):
        step = careful(planner, limit)
        if planner._outdated and step[0].command == "delete":
            return [step[0]._replace(placed=max(planner._outdated, key=lambda flow: flow.priority))]
        return step

    monkeypatch.setattr(Planner, "_catching_up", careless)
    with pytest.raises(AssertionError, match="in force"):
        for seed in range(20):
            run(seed, "rules")
