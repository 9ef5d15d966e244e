"""Each rule's packets and bytes: on a bridge that holds the full table, and as the controller lists them.

Counts are `{line: (packets, bytes)}` for the rules that had traffic, with the default at line 0.
"""

import json
import re
from contextlib import contextmanager

from rulecache.lab.ovs import OpenVSwitch
from tests.support.dummy import Bridge, serial

_STATS = re.compile(r"cookie=(0x\w+),.*n_packets=([1-9]\d*), n_bytes=(\d+)")


@contextmanager
def without_datapath_cache():
    """An Open vSwitch that credits each packet at once to the entry that took it."""
    with OpenVSwitch(dummy=True) as ovs:
        ovs.vsctl("set", "Open_vSwitch", ".", "other_config:flow-limit=0")
        yield ovs


def reference(ovs, scenario, packets):
    """The full table's answers and counts for a ClassBench or route scenario, without a datapath cache."""
    if scenario.rules.read_text().startswith("@"):
        lines = [(60000 - int(re.match(r"priority=(\d+)", flow)[1])) % 60000 for flow in scenario.flows]
        flows = zip(lines, scenario.flows)
    else:
        flows = enumerate(["priority=0,actions=drop", *scenario.flows])
    answers, counts = {serial(frame): [] for _, frame in packets}, {}
    with Bridge(ovs) as bridge:
        bridge.add_flows(f"cookie={line + 1},{flow}" for line, flow in flows)  # 0 is the fence's
        for port, frame in sorted(bridge.forward_alone(packets)):
            answers[serial(frame)].append((port, frame))
        for cookie, count, octets in _STATS.findall(ovs.ofctl("dump-flows", bridge.name)):
            if int(cookie, 16):
                before = counts.get(line := int(cookie, 16) - 1, (0, 0))
                counts[line] = before[0] + int(count), before[1] + int(octets)
    assert sum(count for count, _ in counts.values()) == len(packets)
    return answers, counts


def listed(process):
    counts, offset = {}, 0
    while offset is not None:
        page = json.loads(process.get(f"/api/v1/rules?offset={offset}"))
        for rule in (*page["rules"], {"line": 0, **page["default"]}):
            if rule["packets"]:
                counts[rule["line"]] = rule["packets"], rule["bytes"]
        offset = page["next"]
    return counts
