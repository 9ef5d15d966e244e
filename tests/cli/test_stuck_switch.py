"""One switch in trouble does not hold up another."""

from contextlib import closing, suppress

import pytest

from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.lab.packets import build_frame
from rulecache.lab.process import FRAMEWORKS, ControllerProcess
from rulecache.table.fields import ip_header
from tests.support.controllers import RYU_MANAGER
from tests.support.needs import need

MISS = packet_in(build_frame(ip_header(bytes([198, 18, 1, 1]), bytes([198, 18, 0, 1])), bytes(1400)))


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_switch_that_reads_nothing_stalls_only_itself(tmp_path, framework):
    need(framework != "ryu" or RYU_MANAGER.exists(), "Ryu")
    (tmp_path / "flows").write_text("ip,actions=output:2\n")
    with (
        ControllerProcess(
            tmp_path / "flows", {"capacity": 4}, framework, ryu_manager=RYU_MANAGER
        ) as controller,
        closing(LoadSwitch(controller.port, dpid=1)) as stuck,
        closing(LoadSwitch(controller.port, dpid=2)) as healthy,
    ):
        stuck._socket.settimeout(0.5)
        with suppress(TimeoutError, OSError):
            for _ in range(1000):  # until the controller, unable to write, stops reading
                stuck._socket.sendall(MISS * 100)
            pytest.fail("the controller took 140 MB from a switch that reads nothing")
        healthy.delays([MISS] * 20)
        # The stuck one is given up only after 5 s, so these answers did not wait for that.
        assert [switch["connected"] for switch in controller.status()["switches"]] == [True, True]
        assert healthy.answered == 20
