"""The core alone, with a set for a switch. After every step, each packet of the header space is tried.

The steps of a batch are carried out in random order, and some are refused.
"""

import random
from itertools import groupby

import pytest

from rulecache.cache.cache import Cache
from rulecache.cache.counters import Counters
from rulecache.cache.live_table import LiveTable
from rulecache.cache.placed import Ended, Placed, Refusal
from rulecache.cache.planner import Planner
from rulecache.settings.options import Settings
from rulecache.table.actions import Outcome
from rulecache.table.fields import HEADER_BYTES
from rulecache.table.full import FullTable
from tests.support.model_faults import KINDS, WAYS
from tests.support.model_rig import wire_match
from tests.support.model_tables import ModelTable, behaviour, packets_of

CAPACITY = 8


class SetBackEnd:
    def __init__(self, seed, way, kind):
        self.rng = random.Random(seed)
        self.model = ModelTable.random(self.rng, kind)
        self.live = LiveTable(FullTable(self.model.build()))
        self.settings = Settings(seed=seed, alpha=1, capacity=CAPACITY, **WAYS[way])
        self.held = {}  # by number: priority, region, actions, whether it is a cover
        self.in_force = [self._behaviour()]
        self.now, self.steps, self.refusals, self.limit = 0.0, 0, 0.0, CAPACITY
        self.restart()

    def _behaviour(self):
        return behaviour([*self.model.flows(), (frozenset(), ())])

    def restart(self):
        self.cache = Cache(1, self.live, self.settings, Counters(), self.now)
        self.live.followers = {self.cache: None}
        self.cache.open(CAPACITY, [Placed(number, *fields) for number, fields in self.held.items()])

    def traffic(self):
        cache, table = self.cache, self.live.full.table
        for entry in self.rng.choices(list(table.entries()), k=4) if len(table) else ():
            header = table.match(entry).value.to_bytes(HEADER_BYTES, "big")
            cache.on_misses(self.now, [cache.choice.entries.lookup(header)] * self.rng.randint(1, 4))
        hits = [(placed, self.rng.randint(1, 3)) for placed in cache.planner.present() if not placed.is_cover]
        cache.on_counts(self.now, self.rng.sample(hits, len(hits) // 2), are_all=True)

    def edit(self):
        edits = self.model.random_edits(self.rng)
        self.model = self.model.edited(edits)
        self.in_force.append(self._behaviour())
        if self.rng.random() < 0.7:
            self.live.apply({key: None if new is None else Outcome(new) for key, new in edits.items()})
        else:
            self.live.replace(FullTable(self.model.build()))

    def work(self, meanwhile=lambda: None):
        """Returns whether there was anything to do."""
        self.now += 0.5
        if not self.cache.advance(self.now):
            return True
        in_order = not self.refusals and self.limit == CAPACITY and self.rng.random() < 0.5
        batches = self.cache.plan(self.now, self.rng.randint(1, 9), in_order)
        if not batches:
            del self.in_force[:-1]
            self.check()
            return False
        # What a step does is settled when it is planned, as a message's content is when it is sent.
        orders = [[(step, step.placed.actions) for step in batch] for batch in batches]
        meanwhile()
        done, refused = [], []
        for batch in orders:
            for step, actions in self.rng.sample(batch, len(batch)):
                refusal = self._carry_out(step, actions)
                refused.append((step, refusal)) if refusal else done.append(step)
                self.check()
        self.cache.on_ended(self.now, Ended(done, [step for step, _ in refused], refused))
        return True

    def _carry_out(self, step, actions):
        placed, self.steps = step.placed, self.steps + 1
        if self.rng.random() < self.refusals:
            return Refusal("no")
        if step.command == "add" and len(self.held) >= self.limit:
            assert self.limit < CAPACITY, "more than the capacity"
            return Refusal("full", "full")
        assert (placed.number in self.held) == (step.command != "add")
        if step.command == "delete":
            del self.held[placed.number]
        else:
            self.held[placed.number] = placed.priority, placed.region, actions, placed.is_cover
        return None

    def check(self):
        """Of overlapping entries with one priority any may win, so each is held to the promise."""
        left = packets_of(frozenset())
        by_priority = sorted(self.held.values(), key=lambda fields: -fields[0])
        for _, equals in groupby(by_priority, lambda fields: fields[0]):
            reaching = left
            for _, region, actions, is_cover in equals:
                wrong = reaching & packets_of(wire_match(region))
                left &= ~wrong
                for getting in self.in_force:
                    wrong &= ~getting[actions]
                assert is_cover or not wrong, "a packet gets wrong actions"

    def rest(self):
        self.refusals = 0
        assert not all(self.work() for _ in range(200))
        believed = {placed.number: placed.content for placed in self.cache.planner.present()}
        assert believed == {number: fields[:3] for number, fields in self.held.items()}
        assert self.cache.planner.placed.keys() == self.cache.policy.cached


def run(seed, way, kind):
    end = SetBackEnd(seed, way, kind)
    rng = end.rng
    for _ in range(6):
        end.refusals, end.limit = rng.choice((0, 0, 0.2)), rng.choice((CAPACITY, CAPACITY, CAPACITY - 3))
        for _ in range(25):
            rng.choices((end.traffic, end.edit, end.restart), (12, 3, 1))[0]()
            for _ in range(rng.randrange(4)):
                end.work(rng.choices((lambda: None, end.traffic, end.edit), (8, 3, 1))[0])
        end.rest()
    return end.steps


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", WAYS)
def test_every_packet_misses_or_gets_the_actions_of_a_table_in_force(way, kind):
    assert sum(run(seed, way, kind) for seed in range(10)) > 500


def test_a_planner_that_evicts_what_others_need_is_caught(monkeypatch):
    enter = Planner._enter

    def forget_dependencies(planner, placed):
        placed.dependencies = ()
        enter(planner, placed)

    monkeypatch.setattr(Planner, "_enter", forget_dependencies)
    with pytest.raises(AssertionError, match="wrong actions"):
        for seed in range(10):
            run(seed, "rules", "routes")
