"""Software switches that hold the 1.04M routes: how soon they serve and follow. On the dummy datapath."""

from __future__ import annotations

import argparse
import time
from random import Random
from statistics import median

from benchmarks.common import ROUTES_2026, Targets, memory_mb
from rulecache.lab.children import wait_until
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.packets import build_frame
from rulecache.table.fields import IPV4, UDP, make_header
from tests.support.api import change
from tests.support.spill_rig import UNCACHED, Rig, spilling

PACKETS, SINGLE_EDITS, BATCH = 4800, 20, 50_000


def acknowledged_in(rig: Rig, routes: list[str]) -> float:
    began = time.perf_counter()
    status, ack = change(rig.process, add=routes)
    if status != 200 or ack["lagging"]:
        raise SystemExit(f"a change failed: {ack}")
    return time.perf_counter() - began


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    targets, rng = Targets(), Random(1)
    headers = (make_header(eth_type=IPV4, ip_proto=UDP, ipv4_dst=rng.getrandbits(32)) for _ in range(PACKETS))
    packets = [(1, build_frame(each, bytes(20) + n.to_bytes(4, "big"))) for n, each in enumerate(headers)]
    with (
        OpenVSwitch(dummy=True) as ovs,
        spilling(ovs, ROUTES_2026, patience=300, ports="2-5", **UNCACHED) as rig,
    ):
        print(f"ovs-vswitchd, with two software switches: {memory_mb(ovs.pid):,.0f} MB")
        single = median(acknowledged_in(rig, [f"198.18.{n}.0/24 a"]) for n in range(SINGLE_EDITS))
        batch = acknowledged_in(rig, [f"198.19.{n >> 8}.{n & 255}/32 b" for n in range(BATCH)])
        print(f"acknowledged: one route in {single:.2f} s (median), {BATCH:,} in {batch:.1f} s")
        targets.at_most("times that the edits stopped the spilling", rig.process.log().count("packet-in"), 0)
        spilled = rig.during(lambda: None, packets)
        wait_until(lambda: rig.spill()["spilled"] >= PACKETS, 5)
        targets.at_least("the share of the packets that was spilled", rig.spill()["spilled"] / PACKETS, 1)
        for software in rig.software:
            ovs.vsctl("del-controller", software.name)
        rig.await_serving()
        differences = rig.bridge.differences(packets, spilled)
        targets.at_most("packets that packet-in forwards otherwise", len(differences), 0)
        began = time.perf_counter()
        ovs.vsctl("set-controller", rig.software[0].name, rig.process.target)
        rig.await_serving(rig.software[0])
        print(f"an empty software switch serves after {time.perf_counter() - began:.0f} s")
    targets.finish()


if __name__ == "__main__":
    main()
