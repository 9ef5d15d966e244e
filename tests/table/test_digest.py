"""Two tables have one digest exactly if they hold the same rules, by whatever way they came to."""

import random
from unittest import mock

import pytest

from rulecache.table import digest
from rulecache.table.actions import Outcome
from rulecache.table.digest import Digest
from rulecache.table.full import FullTable
from tests.support.model_tables import ACTIONS, ModelTable


def finished(work):
    while work.value is None:
        work.advance()
    return work.value


@pytest.mark.parametrize("kind", ["routes", "wildcards"])
@pytest.mark.parametrize("seed", range(20))
def test_edits_during_and_after_the_work_give_the_digest_of_the_edited_table(seed, kind):
    rng = random.Random(seed)
    model = ModelTable.random(rng, kind)
    full = FullTable(model.build())
    work = Digest(full)
    with mock.patch.object(digest, "_STEP", 4):
        for _ in range(8):
            work.advance()
            edits = model.random_edits(rng)
            model = model.edited(edits)
            outcomes = {key: None if new is None else Outcome(new) for key, new in edits.items()}
            work.before_edits(outcomes)
            full.table.apply(outcomes)
        assert finished(work) == finished(Digest(FullTable(model.build())))


@pytest.mark.parametrize("kind", ["routes", "wildcards"])
def test_any_other_rule_or_default_gives_another_digest(kind):
    model = ModelTable.random(random.Random(0), kind)
    tables = [FullTable(model.build()), FullTable(model.build(), default=(*ACTIONS[0], *ACTIONS[1]))]
    for key, actions in model.rules.items():
        for new in (None, next(other for other in ACTIONS if other != actions)):
            tables.append(FullTable(model.edited({key: new}).build()))
    assert len({finished(Digest(table)) for table in tables}) == len(tables)
