"""Bundles are used where a switch has them, and one that fails leaves the table as it was."""

import pytest

from rulecache.table import prefix
from tests.support import model_wire as wire
from tests.support.graphs import NETWORK
from tests.support.model_bundles import MESSAGE_FAILED
from tests.support.model_changes import ChangeRig
from tests.support.model_switch import ModelSwitch
from tests.support.model_tables import ACTIONS, ModelTable

NESTED = {prefix.pack(NETWORK, length, False): ACTIONS[length - 27] for length in range(28, 33)}


def miss_the_widest_route(switch, **settings):
    """Its five entries must go in one after another."""
    table = ModelTable("routes", list(NESTED), NESTED)
    rig = ChangeRig(table, switch=switch, policy="recursive-lru", capacity=8, **settings)
    rig.settle()
    rig.send(rig.packet((1, NETWORK, NETWORK + 15, 17, 0)))
    rig.check_all()
    return rig


@pytest.mark.parametrize("has", [False, True])
@pytest.mark.parametrize("allowed", [False, True])
def test_a_chain_goes_in_one_bundle_if_the_switch_has_them_and_they_are_allowed(has, allowed):
    rig = miss_the_widest_route(ModelSwitch(bundles=has), bundles=allowed)
    assert (len(rig.cached()), rig.switch.commits, rig.status["errors"]) == (5, int(has and allowed), 0)


@pytest.mark.parametrize("stage", ["add", "commit"])
def test_a_bundle_is_not_committed_without_an_entry_that_the_switch_refused(stage):
    switch = ModelSwitch(bundles=True)
    switch.refuses_at = stage
    switch.refuses = lambda mod: ("ipv4_dst", NETWORK, 2**32 - 4) in mod.match
    rig = miss_the_widest_route(switch)
    assert (len(rig.cached()), switch.commits) == (2, 0)


@pytest.mark.parametrize("stage", ["open", "add", "commit"])
def test_a_switch_that_refuses_the_bundle_itself_gets_single_steps(stage):
    switch, asked = ModelSwitch(bundles=True), []
    # The second of the bundles, or of their flow-mods: the first bundle only asks whether there are any.
    switch.refuses_bundle = lambda at: (
        at == stage and (asked.append(at) or len(asked) == 2 - (at == "commit"))
    )
    rig = miss_the_widest_route(switch)
    assert (len(rig.cached()), switch.commits, rig.status["errors"]) == (5, 0, 1)


def test_a_bundle_that_finds_the_table_full_tells_how_much_room_there_is():
    rig = miss_the_widest_route(ModelSwitch(bundles=True, limit=4))
    assert rig.switch.errors == [wire.TABLE_FULL, MESSAGE_FAILED]
    assert rig.status["capacity"] == 3
