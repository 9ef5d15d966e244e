import os
import threading

import pytest

from rulecache.errors import InputError
from rulecache.kernel.hazards import find_hazards
from rulecache.service.kernel_table import make_follower, serve_kernel_table
from rulecache.settings.router import check_router
from rulecache.settings.sources import read_settings


def test_the_file_and_the_flags_say_the_same(tmp_path):
    path = tmp_path / "router.toml"
    path.write_text('follow_kernel_table = "main"\n[interfaces]\neth1 = 1\n"eth2.7" = 2\n')
    flags = read_settings({"follow_kernel_table": "254", "interfaces": "eth1 = 1, eth2.7=2,"}, {})
    assert read_settings({"config": path}, {}) == flags
    assert flags.interfaces == {"eth1": 1, "eth2.7": 2}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"interfaces": None}, "give each interface's switch port"),
        ({"interfaces": "eth1"}, "as in eth1=1"),
        ({"interfaces": "eth1=0"}, "the port of eth1"),
        ({"interfaces": "eth1=1,eth1=2"}, "given twice"),
        ({"rules": "edge.routes"}, "the routes come from kernel table 7"),
        ({"state": "folder"}, "leave `state` out"),
        ({"unresolved": "outptu:1"}, "--unresolved: unknown action"),
        ({"follow_kernel_table": "0"}, "not between 1"),
    ],
)
def test_bad_options_name_their_cause(flags, cause):
    with pytest.raises(InputError, match=cause):
        make_follower(read_settings({"follow_kernel_table": "7", "interfaces": "eth1=1", **flags}, {}))


ROUTER = {
    "follow_kernel_table": "main",
    "interfaces": "e1=1,e2=2",
    "kernel_ports": "e1=11,e2=11",
    "capacity": "100",
}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"follow_kernel_table": None}, "give --follow-kernel-table"),
        ({"follow_kernel_table": "255"}, "is `local`"),
        ({"interfaces": None}, "give each interface's switch port"),
        ({"kernel_ports": "e1=11"}, "e2 has no twin"),
        ({"kernel_ports": "e1=11,e2=12,e3=13"}, "e3 has no port"),
        ({"kernel_ports": "e1=11,e2=1"}, "the twin of e2 is 1, which is the port of e1"),
        ({"interfaces": "e1=1,e2=1"}, "both have port 1"),
        ({"capacity": None}, "give --capacity"),
        ({"pinned": "arp,actions=drop"}, "leave `pinned` out"),
        ({"unresolved": "output:1"}, "leave `unresolved` out"),
        ({"default": "output:1"}, "leave `default` out"),
        ({"miss_rate": "10"}, "leave `miss_rate` out"),
        ({"spill_port": "7=2"}, "leave `spill_port` out"),
        ({"kernel_ports": None, "acl": "edge.flows"}, "--acl: only a router"),
    ],
)
def test_a_routers_bad_options_name_their_cause(flags, cause):
    check_router(read_settings(ROUTER, {}))
    with pytest.raises(InputError, match=cause):
        check_router(read_settings({**ROUTER, **flags}, {}))


def test_a_router_has_no_settings_for_single_switches(tmp_path):
    (path := tmp_path / "router.toml").write_text("[switches.7]\ncapacity = 50\n")
    with pytest.raises(InputError, match=r"leave \[switches.7\] out"):
        check_router(read_settings({**ROUTER, "config": path}, {}))


def test_without_privileges_a_router_names_the_one_that_it_needs(in_router):
    def work():
        settings = read_settings(ROUTER, {})
        os.seteuid(65534)
        with pytest.raises(InputError, match="needs CAP_NET_RAW"):
            serve_kernel_table(settings, threading.Lock())
        assert any("needs CAP_NET_ADMIN" in text for _, text in find_hazards(["e1"]))

    in_router(work)
