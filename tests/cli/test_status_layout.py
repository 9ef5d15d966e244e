"""`status` fits the terminal, whatever the figures."""

from hypothesis import given
from hypothesis import strategies as st

from rulecache.cli.status import render

COUNTS = ("hits", "misses", "installs", "evictions", "errors")
SWITCH = {
    "dpid": 1,
    "connected": True,
    "policy": "tc",
    "capacity": 6,
    "entries": 4,
    **dict.fromkeys(COUNTS, 0),
}


def shown(*switches, width=80):
    changes = {"state_overrides_file": False, "last_reload_ok": True}
    return render({"rules": 8, "switches": switches, "other_tables": [], "changes": changes}, width)


ANY_SWITCH = st.fixed_dictionaries(
    {
        "dpid": st.integers(0, 2**64 - 1),
        "connected": st.booleans(),
        "policy": st.sampled_from(["tc", "bucketing-bypass"]),
        "capacity": st.integers(1, 10**8),
        "entries": st.integers(0, 10**8),
        **dict.fromkeys(COUNTS, st.integers(0, 2**64)),
    },
    optional={"role": st.sampled_from(["master", "standby"]), "warnings": st.lists(st.text(), max_size=2)},
)


@given(st.lists(ANY_SWITCH, max_size=3), st.integers(60, 120))
def test_no_line_is_too_long_and_no_figure_is_lost(switches, width):
    text = shown(*switches, width=width)
    assert all(len(line) <= width and line.isprintable() for line in text.split("\n"))
    assert {f"{switch[name]:,}" for switch in switches for name in COUNTS} <= set(text.split())


def test_roles_and_warnings():
    same = {"warnings": ["The two controllers hold different tables."]}
    assert shown({**SWITCH, **same, "role": "master"}, {**SWITCH, **same, "dpid": 2, "role": "standby"}) == (
        "8 rules, policy tc\n"
        "switch  role     entries  hit ratio  hits  misses  installs  evictions  errors\n"
        "1       master       4/6          -     0       0         0          0       0\n"
        "2       standby      4/6          -     0       0         0          0       0\n"
        "warning, switches 1, 2: The two controllers hold different tables."
    )


def test_an_older_controller_has_no_roles():
    assert "role" not in shown(SWITCH)
