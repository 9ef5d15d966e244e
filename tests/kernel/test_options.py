import pytest

from rulecache.errors import InputError
from rulecache.service.kernel_table import make_follower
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
