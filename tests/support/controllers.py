"""The real controller under either framework, with dummy bridges connected to it."""

from contextlib import contextmanager
from pathlib import Path

from rulecache.lab.children import wait_until
from rulecache.lab.process import ControllerProcess
from tests.support.dummy import Bridge
from tests.support.needs import need

RYU_MANAGER = Path(__file__).resolve().parents[2] / ".venv-ryu" / "bin" / "ryu-manager"
# Tests last seconds: read the counters often, and do not ration flow-mods.
BRISK = {"poll_interval": 0.1, "flow_mods_per_second": 0}


def controller(scenario, framework="os-ken", **options):
    """A context manager: the controller, serving the scenario's table."""
    if framework == "ryu":
        need(RYU_MANAGER.exists(), "Ryu")
    options = {**BRISK, **scenario.options, **options}
    return ControllerProcess(scenario.rules, options, framework, ryu_manager=RYU_MANAGER)


@contextmanager
def connected_bridge(ovs, process, scenario, room):
    """A bridge that refuses more than `room` entries, once it has the scenario's pinned flows and groups."""
    with Bridge(ovs, room) as bridge:
        bridge.connect(process.target)
        bridge.add_groups(scenario.groups)
        assert wait_until(lambda: len(bridge.flows()) > scenario.pinned, 10), process.log()
        yield bridge


def counters(process, bridge):
    """The bridge's part of the controller's status."""
    (found,) = [switch for switch in process.status()["switches"] if switch["dpid"] == bridge.dpid]
    return found


def settled_counters(process, bridge):
    """The counters, once some hits are known and the controller and the switch count the same entries."""

    def settled():
        now = counters(process, bridge)
        return now["hits"] > 0 and now["entries"] == len(bridge.flows()) - 1

    assert wait_until(settled, 10, 0.1), (counters(process, bridge), len(bridge.flows()), process.log())
    return counters(process, bridge)


def assert_forwards_like_the_full_table(process, bridge, packets, answers):
    differences = bridge.differences(packets, answers)
    assert not differences, f"{len(differences)} differ: {differences[:3]}\n{process.log()}"


def assert_cache_at_work(process, bridge, capacity):
    """Hits, installs and evictions happened, and the switch refused nothing."""
    seen = settled_counters(process, bridge)
    assert min(seen["misses"], seen["installs"], seen["evictions"]) > 0, seen
    assert seen["errors"] == 0, process.log()
    assert seen["entries"] <= seen["capacity"] == capacity
    assert "Traceback" not in process.log()
    return seen
