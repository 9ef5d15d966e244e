"""All that was released still works. The answers in `recorded/` are the release's own; see `record.py`."""

import json
import shutil
import sqlite3
from contextlib import closing
from random import Random

import pytest
from click.testing import CliRunner

from rulecache.cli import main
from rulecache.lab.children import wait_until
from rulecache.lab.process import ControllerProcess
from tests.released import observe
from tests.released.observe import POLICY, RECORDED, recorded
from tests.support.api import call, change
from tests.support.controllers import counters
from tests.support.dummy import Bridge
from tests.support.graphs import random_routes, random_wildcards
from tests.support.model_changes import ChangeRig
from tests.support.model_rig import Rig
from tests.support.model_tables import ACTIONS, ModelTable


def assert_offered(name, today):
    released = recorded(f"{name}.surface")
    gone = sorted(set(released) - set(today))
    assert released and not gone, "\n".join(gone)


@pytest.mark.parametrize("part", [observe.flags, observe.options, observe.exports, observe.offline])
def test_flags_options_names_and_json_keys_remain(part):
    assert_offered(part.__name__, part())


@pytest.mark.parametrize("part", [observe.running, observe.spill])
def test_routes_json_keys_and_metrics_remain(ovs, part):
    assert_offered(part.__name__, part(ovs))


def test_the_status_and_metrics_of_a_kernel_table_remain(lab):
    assert_offered("following", observe.following())


@pytest.mark.parametrize(
    ("kind", "rule"), [("routes", "198.18.200.0/24 lab"), ("flows", "priority=1,sctp,actions=drop")]
)
def test_a_state_folder_opens_whole_and_takes_more_changes(tmp_path, kind, rule):
    state = shutil.copytree(RECORDED / f"{kind}.state", tmp_path / "state")
    with closing(sqlite3.connect(state / "state.sqlite")) as db:
        held = "SELECT (SELECT count(*) FROM copy), count(outcome), count(*) - count(outcome), sum(moved)"
        assert all(db.execute(f"{held} FROM journal").fetchone())
    released = list(map(json.loads, recorded(f"{kind}.listed")))

    def listed():
        rules = call(process, "GET", "/api/v1/rules")[1]["rules"]
        return [{key: each[key] for key in released[0]} for each in rules]

    options = {"capacity": 8, "ports": "2-5", "state": state}
    with ControllerProcess(RECORDED / f"{kind}.txt", options) as process:
        assert listed() == released
        assert not process.status()["changes"]["state_overrides_file"]
        assert change(process, add=[rule])[1]["durable"]
        changed = listed()
        process.stop()
        process.start()
        assert listed() == changed != released


@pytest.mark.parametrize("name", observe.CACHES)
def test_entries_left_in_a_switch_are_kept(ovs, name):
    left, process = recorded(f"{name}.dump"), observe.cache(name, poll_interval=600)
    with Bridge(ovs) as bridge, process:
        # A bridge empties its table when it gets its first controller, but not when it gets another.
        ovs.vsctl("set-controller", bridge.name, f"unix:{ovs.folder}/nobody")
        bridge.add_flows(left)
        ovs.vsctl("set-controller", bridge.name, process.target)
        assert wait_until(lambda: process.status()["switches"], 10, 0.05)
        assert wait_until(lambda: counters(process, bridge)["entries"] == len(left) - 1, 10, 0.05)
        assert observe.run("verify", "--http", process.http)["verdict"] == "agrees"
        seen = counters(process, bridge)
        assert seen["kept"] > 2 and seen["installs"] == seen["evictions"] == seen["errors"] == 0, seen
        assert observe.dump(bridge) == left


@pytest.mark.parametrize("name", observe.SIMULATIONS)
def test_a_users_policy_gets_the_counts_that_it_got(name):
    released = json.loads(*recorded(f"{name}.counts"))
    today = observe.simulate(name)
    assert {key: today.get(key) for key in released} == released


@pytest.mark.parametrize(
    ("policy", "capacity", "cause"),
    [(POLICY, 1, "one entry is too few"), (POLICY.replace("Impatient", "Flat"), 8, "depend on one another")],
)
def test_a_users_policy_may_refuse_its_input(policy, capacity, cause):
    arguments = ["simulate", "--workload=tree-zipf", f"--policy={policy}", f"--capacity={capacity}"]
    done = CliRunner().invoke(main, arguments)
    assert done.exit_code == 2 and cause in done.output


@pytest.mark.parametrize("make", [random_routes, random_wildcards])
def test_a_users_policy_keeps_the_promise_on_the_model_switch(make):
    rig = Rig(make(Random(0), 24), policy=POLICY, capacity=6, poll_interval=0.2)
    rig.traffic(400)
    rig.check_all()
    assert min(rig.status["evictions"], rig.policy.told["hits"], rig.policy.told["polls"], rig.policy.now) > 0


def test_a_users_policy_hears_of_changes_to_a_live_table():
    table = ModelTable.random(Random(1), "routes")
    rig = ChangeRig(table, policy=POLICY, capacity=8, alpha=1)
    rule = next(iter(table.rules))
    for actions in None, ACTIONS[1]:
        rig.traffic(100)
        rig.edit({rule: actions})
        rig.await_acknowledgement()
    rig.traffic(100)
    rig.check_all()
    assert rig.policy.told["lost"] and rig.policy.told["added"]
