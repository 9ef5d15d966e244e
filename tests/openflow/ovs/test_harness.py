"""The lab's parts, and that the comparison with a reference bridge can fail."""

from pathlib import Path
from random import Random

import dpkt
import pytest

from rulecache.lab.children import LabError
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.packets import build_frame
from rulecache.lab.process import ControllerProcess
from rulecache.table.fields import IPV4, IPV6
from rulecache.table.frames import parse_frame
from tests.support.dummy import Bridge, reference_answers
from tests.support.every_field import every_field
from tests.support.headers import random_header
from tests.support.scenarios import match_of


def test_a_limited_table_survives_a_restart_and_nothing_is_left_behind(installed_ovs):
    with OpenVSwitch(dummy=True) as ovs, Bridge(ovs, room=1) as bridge:
        bridge.add_flows(["ip,actions=1", "arp,actions=1"])
        ovs.restart()
        assert bridge.flows() == []
        with pytest.raises(LabError, match="TABLE_FULL"):
            bridge.add_flows(["ip,actions=1", "arp,actions=1", "ipv6,actions=1"])
        pids = [path.read_text().strip() for path in ovs.folder.glob("*.pid")]
    assert len(pids) == 2
    assert not any(Path("/proc", pid).exists() for pid in pids)
    assert not ovs.folder.exists()


def test_a_controller_that_cannot_start_says_why(tmp_path):
    with pytest.raises(LabError, match=r"absent\.flows"), ControllerProcess(tmp_path / "absent.flows"):
        pass


@pytest.mark.parametrize("wrong", ["drop", "output:3", "output:2,output:3", "dec_ttl,output:2"])
def test_a_lost_misrouted_copied_or_altered_frame_is_a_difference(ovs, wrong):
    headers = [random_header(match_of([("eth_type", kind)]), Random(0)) for kind in (IPV4, IPV6)]
    packets = [(1, build_frame(header, bytes([0, 0, 0, number]))) for number, header in enumerate(headers)]
    answers = reference_answers(ovs, ["actions=output:2"], packets)
    with Bridge(ovs) as bridge:
        bridge.add_flows(["ip,actions=output:2", f"ipv6,actions={wrong}"])
        assert [each.packet for each in bridge.differences(packets, answers, patience=0.5)] == packets[1:]


def test_built_frames_have_their_header_and_right_checksums(tmp_path):
    rng = Random(0)
    for match in every_field(tmp_path).matches:
        header = random_header(match, rng)
        frame = build_frame(header, rng.randbytes(rng.randrange(40)))
        assert match.holds(header)
        assert parse_frame(int.from_bytes(header[:4], "big"), frame) == header
        ip = dpkt.ethernet.Ethernet(frame).data
        if isinstance(ip, (dpkt.ip.IP, dpkt.ip6.IP6)) and ip.p in (1, 6, 17, 58):
            ip.sum = ip.data.sum = 0  # dpkt then works them out
            assert frame.endswith(bytes(ip))
        elif isinstance(ip, (dpkt.ip.IP, dpkt.ip6.IP6)) and ip.p == 132:
            segment = frame[-(ip.plen if ip.v == 6 else ip.len - 20) :]
            assert segment[8:12] == dpkt.crc32c.cksum(segment[:8] + bytes(4) + segment[12:]).to_bytes(
                4, "big"
            )
