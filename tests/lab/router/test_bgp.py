"""Routes from BIRD and from FRR, announced and withdrawn under traffic, beside the router that has no switch.

The sessions cross the switch, and no flow is pinned for them.
"""

import shutil
from ipaddress import ip_network

import pytest

from rulecache.lab.children import wait_until
from rulecache.lab.router.bgp import MTUS, PEER, TRANSIT, BgpNetwork, routes_of
from rulecache.lab.router.daemons import FRR_PROGRAMS
from rulecache.lab.router.network import ALONE, TWINS, RouterLab
from rulecache.lab.router.stages import CheckedTraffic, Stage
from tests.support.kernel import sealed
from tests.support.needs import need

RATE = 20_000
COLD, WARM = {"capacity": 200, "alpha": 1_000_000}, {"capacity": 200, "alpha": 1}


@pytest.fixture(autouse=True)
def daemons(lab):
    need(shutil.which("bird") and (FRR_PROGRAMS / "bgpd").exists(), "BIRD and FRR")


def follow(traffic, is_warm):
    """Where each destination's packets arrive: at first, after the announcement and after the withdrawal."""

    def sweep():
        stage = Stage("sweep")
        arrivals = traffic.send(stage, traffic.destinations)
        assert (stage.wrong, stage.lost) == (0, 0), stage
        return stage, dict(zip(traffic.destinations, arrivals))

    seen = []
    for announce in None, True, False:
        if announce is not None:
            traffic.change(stage := Stage("change"), announce)
            assert (stage.wrong, stage.lost) == (0, 0), stage
        if is_warm:  # so each change meets a cache that holds every route it concerns
            assert wait_until(lambda: not sweep()[0].kernel, 30), "the kernel still forwards"
        stage, arrivals = sweep()
        assert stage.kernel == (0 if is_warm else stage.sent), stage
        seen.append(arrivals)
    return seen


@pytest.mark.parametrize("daemon", ["bird", "frr"])
def test_announced_and_withdrawn_routes_are_obeyed_as_without_a_switch(daemon):
    def alone():
        with RouterLab(ALONE, MTUS) as lab:
            return follow(CheckedTraffic(lab, BgpNetwork(lab, daemon), RATE), is_warm=False)

    def behind_a_switch():
        with RouterLab(TWINS, MTUS) as lab:
            lab.start_controller(COLD)
            bgp = BgpNetwork(lab, daemon)
            for family in "-4", "-6":
                assert ("nhid" in lab.router.run("ip", family, "route")) == (daemon == "frr")
            traffic = CheckedTraffic(lab, bgp, RATE)
            cold = follow(traffic, is_warm=False)
            lab.controller.stop()
            lab.start_controller(WARM)
            return cold, follow(traffic, is_warm=True), bgp.sessions_lost()

    reference = at_first, announced, withdrawn = sealed(alone)
    to_peer = [destination for destination, hosts in announced.items() if hosts == [PEER]]
    assert len(to_peer) == len(routes_of("peer")) and {ip_network(each).version for each in to_peer} == {4, 6}
    assert at_first == withdrawn == {destination: [TRANSIT] for destination in announced}
    assert sealed(behind_a_switch) == (reference, reference, 0)


@pytest.mark.parametrize(
    ("fault", "counts"),
    [
        ("route add {to} via 198.18.3.2", (1, 0)),
        ("route add blackhole {to}", (0, 1)),
        ("neigh replace 198.18.2.2 dev e2 lladdr 02:00:00:00:02:09", (1, 0)),
    ],
)
def test_the_check_notices_a_router_that_is_wrong(monkeypatch, fault, counts):
    monkeypatch.setattr("rulecache.lab.router.stream._PATIENCE", 0.5 if "blackhole" in fault else 30)

    def work():
        with RouterLab(ALONE, MTUS) as lab:
            traffic, stage = CheckedTraffic(lab, BgpNetwork(lab), RATE), Stage("fault")
            lab.router.ip(fault.format(to="198.19.10.7"))
            traffic.send(stage, ["198.19.10.7"])
            return stage.wrong, stage.lost

    assert sealed(work) == counts
