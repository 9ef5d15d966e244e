import pytest

from rulecache.errors import InputError
from rulecache.table import prefix
from rulecache.table.actions import DROP, Action, Outcome
from rulecache.table.build import bind_actions
from rulecache.table.rules import Routes


def routes(labels):
    outcomes = {prefix.pack(0xC6120000 | n << 8, 24, False): Outcome(label=label) for n, label in labels}
    return Routes(outcomes, dict.fromkeys(outcomes, 1))


def test_a_next_hop_comes_before_the_spread():
    bound = bind_actions(routes(enumerate("ab")), {"a": DROP}, [7])
    assert list(bound.outcomes.values()) == [Outcome(DROP, "a"), Outcome((Action("output", 7),), "b")]


def test_the_spread_uses_every_port_and_survives_edits():
    whole = bind_actions(routes((n, "") for n in range(200)), {}, [2, 3, 4, 5]).outcomes
    half = bind_actions(routes((n, "") for n in range(1, 200, 2)), {}, [2, 3, 4, 5]).outcomes
    assert {outcome.actions[0].value for outcome in whole.values()} == {2, 3, 4, 5}
    assert half.items() <= whole.items()


def test_labels_without_actions_are_named():
    with pytest.raises(InputError, match="'b', 'c'"):
        bind_actions(routes(enumerate("abc")), {"a": DROP}, [])
