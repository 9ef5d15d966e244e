"""The simulator predicts the lab."""

import pytest

from rulecache.cache.choice import make_policy
from rulecache.lab.demo.probes import STAMP_BYTES
from rulecache.lab.demo.scenario import prepare
from rulecache.lab.demo.trial import run_trial
from rulecache.settings.options import Settings
from rulecache.simulation.destinations import steady
from rulecache.simulation.replay import replay
from rulecache.table.frames import parse_frame

PACKETS, RATE, POLL_SECONDS = 10_000, 2500, 0.5


@pytest.mark.parametrize("name", ["bucketing-bypass", "tc"])
def test_hit_ratios_are_within_five_points(lab, name):
    settings = Settings(policy=name, capacity=500, poll_interval=POLL_SECONDS)
    scenario = prepare(settings, None, PACKETS, traffic=steady)  # far more than the cache holds
    live = run_trial(scenario, settings, RATE, lambda progress: None)
    policy = make_policy(scenario.full, settings, settings.capacity)
    frames = ((probe.ingress.number, probe.frame + bytes(STAMP_BYTES)) for probe in scenario.probes)
    requests = [policy.graph.lookup(parse_frame(*each)) for each in frames]
    simulated = replay(policy, [requests], poll=round(live.sent / live.seconds * POLL_SECONDS))
    measured, predicted = live.hits / live.sent, 1 - simulated.misses / simulated.requests
    print(f"{name}: lab {measured:.1%}, simulator {predicted:.1%}")
    assert not live.failures and live.evictions > 0 and measured > 0.2
    assert measured == pytest.approx(predicted, abs=0.05)
