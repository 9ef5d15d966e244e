"""Changes and their state, without a process around them."""

import gc
import random
import sqlite3
import threading
import weakref
from contextlib import closing, contextmanager
from ipaddress import ip_network

import pytest

from rulecache.cache.back_end import BackEnd
from rulecache.cache.live_table import LiveTable
from rulecache.errors import InputError
from rulecache.formats import read_rules
from rulecache.formats.rule_text import rule_text
from rulecache.service import journal as state_module
from rulecache.service.changer import Changer
from rulecache.service.journal import State
from rulecache.service.tables import first_table
from rulecache.settings.options import Settings
from rulecache.table import prefix
from rulecache.table.actions import Action, Outcome
from rulecache.table.edits import route_steps
from rulecache.table.routes import RouteTable
from tests.support.every_field import every_field

FILTER = "@198.18.{}.0/24 0.0.0.0/0 0 : 65535 1000 : 2000 0x06/0xFF"


@pytest.fixture(autouse=True)
def thaw():
    yield
    gc.unfreeze()


@contextmanager
def started(folder, text=None, **options):
    if text is not None:
        (folder / "rules").write_text(text)
    settings = Settings(rules=str(folder / "rules"), **{"ports": (2, 3), **options})
    with closing(State(str(folder / "state"))) as state:
        yield Changer(
            BackEnd(LiveTable(first_table(settings, state).full), settings), threading.Lock(), state
        )


def content(changer):
    table = changer.live.full.table
    if isinstance(table, RouteTable):
        return {prefix.to_text(route): outcome for route, outcome in table.routes.outcomes.items()}
    return [(rule.priority, sorted(rule.matches), rule.outcome) for rule in table.rules]


def some_prefix(rng):
    return ip_network((f"198.18.0.{rng.randrange(32)}", rng.randint(27, 32)), strict=False)


def test_between_steps_each_address_has_its_old_route_or_its_new_one():
    def winners(routes):
        spans = sorted((route & 0xFF, route >> 8, label) for route, label in routes.items() if label)
        return [
            [
                None,
                *(label for length, base, label in spans if address >> 32 - length == base >> 32 - length),
            ][-1]
            for address in range(0xC6120000, 0xC6120020)
        ]

    def some_routes(labels):
        networks = [some_prefix(rng) for _ in range(12)]
        return {prefix.pack(int(n[0]), n.prefixlen, False): rng.choice(labels) for n in networks}

    rng = random.Random(0)
    for _ in range(150):
        routes, edits = some_routes(range(1, 99)), some_routes([*range(100, 199), *[None] * 99])
        old, new = winners(routes), winners({**routes, **edits})
        for step in route_steps(edits, 1):
            routes.update(step)
            assert all(now in either for now, *either in zip(winners(routes), old, new))
        assert winners(routes) == new


@pytest.mark.parametrize("kind", ["routes", "flows"])
def test_a_restart_gives_the_same_table_in_the_same_order_from_a_bounded_journal(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(state_module, "FEW_ROWS", 20)
    form = "{} hop{}" if kind == "routes" else "priority=5,ip,nw_dst={},actions=output:{}"
    rng, present = random.Random(1), {"198.18.0.0/16"}
    (tmp_path / "rules").write_text(form.format(*present, 1))
    before = None
    for _ in range(12):
        with started(tmp_path) as changer:
            assert before is None or content(changer) == before
            for _ in range(8):
                deletes = rng.sample(sorted(present), min(len(present), rng.randrange(4)))
                adds = [str(some_prefix(rng)) for _ in range(2)]
                present = present.difference(deletes).union(adds)
                ack = changer.change(
                    *([form.format(each, rng.randint(1, 3)) for each in some] for some in (adds, deletes))
                )
                assert (ack.durable, ack.rules) == (True, len(present))
            before = content(changer)
        with closing(sqlite3.connect(tmp_path / "state/state.sqlite")) as db:
            assert db.execute("SELECT count(*) FROM journal").fetchone()[0] <= 20


def test_every_field_and_action_survives_the_state_and_a_paste(tmp_path):
    with started(tmp_path, every_field(tmp_path).rules.read_text()) as changer:
        before, texts = content(changer), list(map(rule_text, changer.live.full.table.rules))
        assert changer.change([], texts).rules == 0
        assert changer.change(texts, []).added == len(before) > 50
    with started(tmp_path) as changer:
        assert content(changer) == before


def test_a_batch_too_big_for_the_index_rebuilds_the_table(tmp_path):
    flows = [f"priority={n},tcp,tp_src=1-65534,tp_dst=1-65534,actions=drop" for n in range(12)]
    with started(tmp_path, "ip,actions=drop") as changer:
        old = changer.live.full.table
        assert changer.change(flows, ["ip"]).rules == 12
        assert changer.live.full.table is not old


@pytest.mark.parametrize(
    ("table", "adds", "deletes", "cause"),
    [
        ("198.18.0.0/16 a", ["198.18.1.0/24 a"], ["198.18.2.0/24"], "delete:1: the table has no rule"),
        ("198.18.0.0/16 a", ["198.18.1.0/24 a", "tcp,actions=drop"], [], "add:2: the table holds routes"),
        ("198.18.0.0/16 a", ["198.18.1.0/24 b"], ["198.18.0.0/16"], "no actions for next hop 'b'"),
        ("198.18.0.0/16 a", ["198.18.1.0/24 a\n198.18.2.0/24 a"], [], "one rule"),
        ("priority=7,ip,actions=drop", [], ["ip"], "has priority=7"),
        ("ip,actions=drop", ["198.18.1.0/24 a"], [], "the table holds flows"),
        ("ip,actions=drop", [FILTER.format(1)], [], "the table holds flows"),
        ("ip,actions=drop", ["tcp,actions=drop", "udp"], ["ip"], "add:2: the flow has no actions"),
    ],
)
def test_a_faulty_batch_changes_nothing(tmp_path, table, adds, deletes, cause):
    options = {"ports": (), "next_hops": {"a": "output:2"}}
    with started(tmp_path, table, **options) as changer:
        before = content(changer)
        with pytest.raises(InputError, match=cause):
            changer.change(adds, deletes)
        assert content(changer) == before
    with started(tmp_path, **options) as changer:
        assert content(changer) == before


def test_a_filter_is_found_by_its_match_and_a_new_one_comes_last(tmp_path):
    with started(tmp_path, "\n".join(map(FILTER.format, (1, 2, 3)))) as changer:
        changer.change([FILTER.format(n) for n in (5, 4, 1)], [FILTER.format(2)])
        assert list(map(rule_text, changer.live.full.table.rules)) == list(map(FILTER.format, (1, 3, 5, 4)))


def test_the_state_keeps_labels_so_that_new_next_hops_apply(tmp_path):
    with started(tmp_path, "198.18.0.0/16 a", next_hops={"a": "output:7"}) as changer:
        changer.change(["198.18.1.0/24 a"], [])
        assert not changer.edit({prefix.pack(0, 0, False): Outcome(label="a")}, keep=False).durable
    with started(tmp_path, next_hops={"a": "output:8"}) as changer:
        assert list(content(changer).values()) == [Outcome((Action("output", 8),), "a")] * 2


def test_an_edited_rule_file_is_used_unless_the_state_has_changes(tmp_path):
    with started(tmp_path, "198.18.0.0/16 a"):
        pass
    with started(tmp_path, "198.19.0.0/16 a") as changer:
        changer.change(["198.19.1.0/24 a"], [])
    with started(tmp_path) as changer:
        assert not changer.status()["state_overrides_file"]
    with started(tmp_path, "198.18.7.0/24 a") as changer:
        assert set(content(changer)) == {"198.19.0.0/16", "198.19.1.0/24"}
        assert changer.status()["state_overrides_file"]
        changer.reload()
    with started(tmp_path) as changer:
        assert set(content(changer)) == {"198.18.7.0/24"}
        assert not changer.status()["state_overrides_file"]


def test_a_frozen_table_is_freed_when_it_is_replaced(tmp_path):
    with started(tmp_path, "ip,actions=drop") as changer:
        for _ in range(2):
            old = weakref.ref(changer.live.full.table)
            gc.freeze()
            changer.replace(read_rules(tmp_path / "rules").rules)
            assert old() is None


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 2", "has format 2"),
        ("PRAGMA application_id = 7", "not rulecache's"),
        (None, "not a state that rulecache can read"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_and_left_alone(tmp_path, statement, cause):
    State(str(tmp_path)).close()
    path = tmp_path / "state.sqlite"
    if statement:
        with closing(sqlite3.connect(path)) as db:
            db.execute(statement)
    else:
        path.write_text("some notes\n" * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        State(str(tmp_path))
    assert path.read_bytes() == before
