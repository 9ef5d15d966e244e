"""What spill mode cannot do is refused at the start, by place and cause."""

import pytest

from rulecache.errors import InputError
from rulecache.openflow.group import SwitchGroup
from rulecache.settings.loading import load_table
from rulecache.settings.sources import read_settings

GOOD = {"spill_port": "7=0xa1,8=162", "spill_for": "1", "spill_from": "1-4"}


def start(tmp_path, text="ip,actions=output:1", **flags):
    (tmp_path / "table").write_text(text)
    settings = read_settings({"rules": str(tmp_path / "table"), **GOOD, **flags}, {})
    return SwitchGroup(load_table(settings, need_actions=True).full, settings)


@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        ("arp,actions=flood", "output to flood"),
        ("arp,actions=output:1,output:2", "one output a rule"),
        ("udp,actions=output:1,dec_ttl", "as its last action"),
        ("arp,actions=output:7", "port 7, which is not among"),
        ("arp,actions=push_vlan:0x8100,output:1", "push_vlan"),
        ("dl_vlan=4,actions=mod_vlan_vid:5,output:1", "vlan_vid"),
        ("arp,actions=set_queue:1,output:1", "set_queue"),
        ("arp,actions=group:1", "group"),
        ("in_port=8,actions=output:1", "in_port=8 is a spill port"),
    ],
)
def test_a_rule_that_cannot_be_spilled_is_refused_by_line(tmp_path, flow, cause):
    with pytest.raises(InputError, match=f"table:2: .*{cause}"):
        start(tmp_path, f"priority=1,ip,actions=output:1\n{flow}\n")


def test_a_route_that_cannot_be_spilled_is_refused_by_line(tmp_path):
    with pytest.raises(InputError, match="table:2: output to port 9"):
        start(tmp_path, "# routes\n198.18.0.0/16 a\n", ports="9")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"spill_port": "7"}, "expected PORT=DPID"),
        ({"spill_port": "7=5,8=5"}, "repeats"),
        ({"spill_port": None}, "needs --spill-port"),
        ({"spill_for": None}, "needs --spill-for"),
        ({"spill_for": "161"}, "cannot be a software switch"),
        ({"spill_from": "1-7"}, "port 7 is a spill port"),
        ({"spill_from": "1,4095"}, "does not fit a VLAN tag"),
        ({"capacity": 13}, "needs 14 entries"),
        ({"default": "normal"}, "--default: .*output to normal"),
        ({"pinned": "arp,actions=flood"}, "--pinned: flood could send a frame out of a spill port"),
        ({"pinned": "arp,actions=group:1"}, "group could send"),
        ({"pinned": "arp,actions=output:1,output:8"}, "port 8, which is a spill port"),
        ({"pinned": "in_port=7,actions=local"}, "in_port=7 is a spill port"),
        ({"pinned": "arp,actions=local", "capacity": 14}, "with the pinned flows needs 15 entries"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        start(tmp_path, **flags)
