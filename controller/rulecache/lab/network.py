"""A topology brought to life: Mininet's hosts and links around bridges of the lab's own Open vSwitch.

Only for use inside the sandbox, whose end is what removes it all.
"""

from __future__ import annotations

import re
from typing import Any

from rulecache.lab.children import LabError, wait_until
from rulecache.lab.forwarding import LOCAL
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.relocation import LAB_IPV4, LAB_IPV6
from rulecache.lab.sandbox import network_of, silence_new_interfaces
from rulecache.lab.taps import Tap
from rulecache.lab.topology import Port, Topology

_PATIENCE = 30  # seconds


class Network:
    """Each switch has room for `capacity` entries and the table-miss entry, and refuses any more."""

    def __init__(self, topology: Topology, ovs: OpenVSwitch, capacity: int) -> None:
        self.topology = topology
        self.ovs = ovs
        self.mininet = _build(topology)
        for dpid, switch in enumerate(topology.switches, 1):
            self._add_bridge(switch, dpid)
            ovs.limit_table(switch, capacity + 1)

    def connect(self, target: str, pinned: int) -> None:
        """Returns once the controller has given every switch its table-miss and pinned entries."""
        for switch in self.topology.switches:
            self.ovs.vsctl(
                *("set-controller", switch, target),
                *("--", "set", "Controller", switch, "connection_mode=out-of-band"),
            )
        if not wait_until(
            lambda: all(self._flows(each) > pinned for each in self.topology.switches), _PATIENCE
        ):
            raise LabError("the controller did not set the switches up")

    def open_taps(self) -> dict[Port, Tap]:
        """A tap at each way out of the network, by the switch port that leads there.

        Every host takes all of the lab's addresses as its own, so whatever it answers stays inside it.
        """
        taps = {}
        for port in self.topology.edge:
            far = self.topology.peer[port]
            host = self.mininet[far.node]
            host.cmd(f"ip link set lo up; ip link set {far.interface} arp off")
            host.cmd("; ".join(f"ip route replace local {each} dev lo" for each in (LAB_IPV4, LAB_IPV6)))
            with network_of(host.pid):
                taps[port] = Tap(far.interface)
        for switch in self.topology.switches:
            taps[Port(switch, LOCAL)] = Tap(switch)
        return taps

    def fill_in_checksums(self) -> None:
        """The userspace datapath does not, so TCP between hosts needs offload off. It takes `ethtool`."""
        for port in self.topology.edge:
            far = self.topology.peer[port]
            self.mininet[far.node].cmd(f"ethtool -K {far.interface} tx off")

    def lookups(self) -> int:
        """How many packets the switches have taken in, by the datapath's own count."""
        counts = re.findall(r"lookups: hit:(\d+) missed:(\d+)", self.ovs.appctl("dpctl/show"))
        return sum(int(hit) + int(missed) for hit, missed in counts)

    def packet_ins_dropped(self) -> int:
        counters = ("rconn_overflow", "rconn_discarded", "connmgr_async_unsent")
        totals = dict(re.findall(r"^(\w+) .* total: (\d+)$", self.ovs.appctl("coverage/show"), re.MULTILINE))
        return sum(int(totals.get(counter, 0)) for counter in counters)

    def _flows(self, switch: str) -> int:
        return int(re.findall(r"flow_count=(\d+)", self.ovs.ofctl("dump-aggregate", switch))[0])

    def _add_bridge(self, switch: str, dpid: int) -> None:
        command = [
            *("add-br", switch, "--", "set", "Bridge", switch, f"datapath_type={self.ovs.datapath_type}"),
            *("fail_mode=secure", f"other_config:datapath-id={dpid:016x}"),
            "protocols=OpenFlow10,OpenFlow13",  # older releases report changes to a table only over 1.0
            # So that "normal" floods every frame, whatever came before it.
            *("flood_vlans=0-4095", "other_config:forward-bpdu=true"),
        ]
        for number in self.topology.ports[switch]:
            name = Port(switch, number).interface
            command += ["--", "add-port", switch, name]
            command += ["--", "set", "Interface", name, f"ofport_request={number}"]
        self.ovs.vsctl(*command)
        if errors := self.ovs.interface_errors():
            raise LabError(f"Open vSwitch could not set up {switch}: {errors}")
        self.mininet[switch].cmd(f"ip link set {switch} up arp off")


def _build(topology: Topology) -> Any:
    from mininet.net import Mininet
    from mininet.node import Switch

    Mininet.inited = True  # or it would raise kernel limits for the whole machine, and leave them so
    mininet = Mininet(switch=Switch, controller=None, build=False)
    for dpid, switch in enumerate(topology.switches, 1):
        mininet.addSwitch(switch, dpid=f"{dpid:x}")
    for name, identity in topology.hosts.items():
        with network_of(mininet.addHost(name, **{"ip": None, **identity}).pid):
            silence_new_interfaces()
    for near, far in topology.cables:
        mininet.addLink(near.node, far.node, near.number, far.number)
    mininet.build()
    return mininet
