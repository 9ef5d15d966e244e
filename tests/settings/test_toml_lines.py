"""An error about a value names the line on which the test wrote it."""

import pytest

from rulecache.errors import InputError
from rulecache.settings import loading
from rulecache.settings.sources import read_settings
from rulecache.table.actions import Outcome
from rulecache.table.rules import Routes

TEXT = '''\
# capacity = 1, "in a comment
default = """
capacity = 2 ]
"""
pinned = [  # [
  'arp,actions=normal',
  "tcp,\\u0061ctions=drop", "udp,actions=drop",
]
port_names = { "a=b" = 1, capacity = 2 }
capacity = 3
switches.7 = { alpha = 4, pinned = ["arp,actions=normal"] }
[next_hops]
"192.0.2.1" = "output:1"
alpha = "drop"  # }
[ switches . "2" ]
alpha = 5
[switches.2.next_hops]
'192.0.2.1' = "output:2"
'''


@pytest.mark.parametrize(
    ("dpid", "name", "item", "line"),
    [
        (None, "default", "", 2),
        (None, "pinned", "arp,actions=normal", 6),
        (None, "pinned", "tcp,actions=drop", 7),
        (None, "port_names", "a=b", 9),
        (None, "capacity", "", 10),
        (None, "next_hops", "192.0.2.1", 13),
        (None, "next_hops", "alpha", 14),
        (7, "alpha", "", 11),
        (7, "pinned", "arp,actions=normal", 11),
        (7, "capacity", "", 10),
        (2, "alpha", "", 16),
        (2, "next_hops", "192.0.2.1", 18),
    ],
)
def test_a_value_is_blamed_on_its_own_line(tmp_path, dpid, name, item, line):
    (path := tmp_path / "c.toml").write_text(TEXT)
    settings = read_settings({"config": path}, {})
    own = settings.switches[dpid] if dpid else settings
    assert str(own.error(name, "bad", item)) == f"{path}:{line}: bad"


def test_many_labels_take_one_pass_over_the_rules(tmp_path):
    class Counted(dict):
        passes = 0

        def items(self):
            Counted.passes += 1
            return super().items()

    count, path = 5000, tmp_path / "c.toml"
    rows = (f'hop{n} = "set_field:198.18.0.1->ip_dst,output:2"\n' for n in range(count))
    path.write_text("[next_hops]\n" + "".join(rows))
    settings = read_settings({"config": path}, {})
    outcomes = Counted({n << 16 | 24: Outcome(label=f"hop{n}") for n in range(count)})
    loading.bind_rules(settings, Routes(outcomes))
    assert Counted.passes == 1
    outcomes[loading.IPV6_BIT] = Outcome(label=f"hop{count - 1}")
    with pytest.raises(InputError, match=f"c.toml:{count + 1}: "):
        loading.bind_rules(settings, Routes(outcomes))
