"""`adaptive` beside the papers' policies in the lab, on the relocated 1.04M-route table. Needs root."""

from __future__ import annotations

from dataclasses import replace

from benchmarks.common import ROUTES_2026, Targets
from rulecache.lab.demo.scenario import prepare
from rulecache.lab.demo.trial import run_trial
from rulecache.settings.options import Settings
from rulecache.simulation.destinations import steady

PACKETS, RATE = 250_000, 10_000


def main() -> None:
    targets = Targets()
    settings = Settings(rules=str(ROUTES_2026), capacity=2000, flow_mods_per_second=0)
    scenario = prepare(settings, None, PACKETS, traffic=steady)  # the demo's flows would all fit the cache
    hits, flow_mods = {}, {}
    for policy in ("bucketing-bypass", "tc", "adaptive"):
        report = run_trial(scenario, replace(settings, policy=policy), RATE, lambda progress: None)
        hits[policy], flow_mods[policy] = report.hits / report.sent, report.installs + report.evictions
        print(f"{policy}: hit ratio {hits[policy]:.1%}, {flow_mods[policy]:,} flow-mods, {report.seconds} s")
        targets.at_most("packets wrong or lost", report.wrong + report.lost, 0)
    ours, our_flow_mods = hits.pop("adaptive"), flow_mods.pop("adaptive")
    targets.at_least("adaptive's hit ratio over the better one's", ours / max(hits.values()), 1)
    targets.at_most(
        "adaptive's flow-mods over the thriftier one's", our_flow_mods / min(flow_mods.values()), 0.2
    )
    targets.finish()


if __name__ == "__main__":
    main()
