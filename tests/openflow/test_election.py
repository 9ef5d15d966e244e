"""Elections at the model switch, on a clock that the test turns."""

import random

import pytest

from rulecache.openflow.election import Election
from rulecache.openflow.wire.outbox import Outbox
from tests.support import model_wire as wire
from tests.support.model_switch import ModelSwitch

TICK = 0.02  # as the seam's


class Candidate:
    def __init__(self, switch, name):
        self.switch, self.outbox = switch, Outbox([wire.message(wire.Type.HELLO, 0)])
        switch.connect()
        self.channel = switch.swap_connection()
        self.election = Election(self.outbox, name, lambda now: 7)

    def turn(self, now, other):
        """`other` is the switch's second connection."""
        switch = self.switch
        vars(switch).update(self.channel)
        switch._aside = other.channel if other else {}
        self.election.tick(now)
        switch.receive(b"".join(self.outbox))
        self.outbox.clear()
        switch.run(now)
        for message in wire.split_messages(bytearray(switch.take_output())):
            self.election.on_message(now, message[1], int.from_bytes(message[4:8], "big"), message)
        self.channel = switch.swap_connection()


def run(now, seconds, awake, others=(), rng=None):
    """Returns the time at the end."""
    for _ in range(round(seconds / TICK)):
        now += TICK
        for one in rng.sample(awake, len(awake)) if rng else awake:
            one.turn(now, next((each for each in (*awake, *others) if each is not one), None))
    return now


@pytest.mark.parametrize("generation", [None, 2**64 - 2**33, 2**63 - 2**33])
@pytest.mark.parametrize("seed", range(10))
def test_one_of_two_leads_and_the_other_follows_it_within_four_seconds(seed, generation):
    """Also where the generation id is about to wrap."""
    rng, switch = random.Random(seed), ModelSwitch(seed)
    switch.generation = generation
    both = [Candidate(switch, name) for name in ("a", "b")]
    now = run(rng.random(), 5, both, rng=rng)
    for _ in range(3):
        (master,) = [one for one in both if one.election.leads]
        (standby,) = [one for one in both if one.election.stands_by]
        now = run(now, 6 + rng.random(), both, rng=rng)
        assert (master.channel["role"], standby.channel["role"]) == (wire.MASTER, wire.SLAVE)
        now = run(now, 3.8, [standby], [master])
        assert standby.election.leads and standby.channel["role"] == wire.MASTER
        now = run(now, TICK, [master], [standby])
        assert not master.election.leads and standby.channel["role"] == wire.MASTER
    assert not switch.violations


def test_a_switch_that_stalls_is_not_taken_for_a_dead_master():
    switch = ModelSwitch()
    master = Candidate(switch, "a")
    now = run(0, 1, [master])
    standby = Candidate(switch, "b")
    now = run(now, 2, [standby, master])
    run(now + 60, 5, [standby, master])
    assert master.election.leads and standby.election.stands_by


def test_the_last_master_leads_again_at_once_and_another_only_after_a_wait():
    switch = ModelSwitch()
    now = run(0, 1, [Candidate(switch, "a")])
    for name, leads in (("a", True), ("b", False)):
        newcomer = Candidate(switch, name)
        now = run(now, 2 * TICK, [newcomer])
        assert newcomer.election.leads == leads


@pytest.mark.parametrize("habit", ["refuses", "ignores", "hides its id"])
def test_a_switch_without_usable_roles_is_served_by_a_lone_controller(habit):
    switch = ModelSwitch()
    if habit == "refuses":
        del switch.handlers[wire.Type.ROLE_REQUEST]
    elif habit == "ignores":
        switch.handlers[wire.Type.ROLE_REQUEST] = lambda xid, body: None
    else:
        switch.take_generation = lambda generation: False
    alone = Candidate(switch, "a")
    run(0, 0.5, [alone])
    assert alone.election.leads and not alone.election.has_roles
