"""The lab leaves Open vSwitch as it comes, unless its release keeps stale datapath flows."""

import pytest

from rulecache.lab.ovs import OpenVSwitch, missing_programs
from rulecache.lab.packets import build_frame
from rulecache.table.fields import UDP, ip_header
from tests.support.dummy import Bridge
from tests.support.needs import need


@pytest.mark.parametrize(("release", "wildcards"), [("3.1.0", False), ("3.1.3", True)])
def test_megaflows_are_off_only_on_an_affected_release(monkeypatch, release, wildcards):
    need(not missing_programs(), "Open vSwitch")
    real_version = OpenVSwitch.version
    monkeypatch.setattr(OpenVSwitch, "version", lambda self: release)
    frame = build_frame(ip_header(bytes([198, 18, 0, 1]), bytes([198, 18, 0, 2]), UDP, 7, 9), bytes(20))
    with OpenVSwitch(dummy=True) as ovs, Bridge(ovs) as bridge:
        assert f"Software: {real_version(ovs)}\n" in ovs.ofctl("dump-desc", bridge.name)
        ovs.vsctl("set", "Open_vSwitch", ".", "other_config:max-idle=600000")
        bridge.add_flows(["ip,actions=output:2"])
        assert bridge.forward_alone([(1, frame)]) == [(2, frame)]
        assert ("udp(src=7,dst=9)" not in ovs.appctl("dpctl/dump-flows")) == wildcards
