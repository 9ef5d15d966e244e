import pytest

from rulecache.lab.packets import build_frame
from rulecache.lab.process import FRAMEWORKS
from rulecache.table.fields import IPV4, make_header
from tests.support.controllers import assert_forwards_like_the_full_table, controller
from tests.support.dummy import Bridge, reference_answers
from tests.support.scenarios import Scenario


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_dump_with_names_forwards_as_its_numbers_would(ovs, tmp_path, framework):
    flows = ["priority=2,in_port=1,actions=output:3", "priority=1,ip,actions=output:4,output:5"]
    scenario = Scenario(tmp_path / "dump", {}, flows, [])
    packets = [(n % 2 + 1, build_frame(make_header(eth_type=IPV4), n.to_bytes(4, "big"))) for n in range(40)]
    answers = reference_answers(ovs, flows, packets)
    with Bridge(ovs) as bridge:
        bridge.add_flows(flows)
        dump = ovs.ofctl("--names", "dump-flows", bridge.name)
        assert f"{bridge.name}p3" in dump
        scenario.rules.write_text(dump)
        with controller(scenario, framework, capacity=2) as process:
            bridge.connect(process.target)
            assert_forwards_like_the_full_table(process, bridge, packets, answers)
