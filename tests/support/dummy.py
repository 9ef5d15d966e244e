"""Bridges on Open vSwitch's dummy datapath, where frames go in and out over Unix sockets.

A *packet* is `(in_port, frame)`. Its frame ends in a four-byte serial number, which no action rewrites, so
whatever comes out can be traced to it. Its *answer* is the sorted list of `(port, frame)` that came out.

    answers = reference_answers(ovs, flows, packets)
    with Bridge(ovs, room=8) as bridge:
        bridge.connect(controller.target)
        assert not bridge.differences(packets, answers)
"""

import itertools
import re
import select
import socket
import time
from collections import defaultdict
from typing import NamedTuple

from rulecache.lab.children import wait_until

PORTS = range(1, 9)
BATCH = 48  # a dummy port drops frames past a queue of 100
_FENCE = bytes(12) + b"\x88\xb6"
_FENCE_FLOW = "priority=65535,dl_type=0x88b6,actions=all,in_port"
_dpids = itertools.count(1)


def serial(frame):
    return frame[-4:]


class Difference(NamedTuple):
    packet: tuple
    expected: list
    got: list

    def __repr__(self):
        packet, expected, got = (
            [f"{port}:{frame.hex()}" for port, frame in part] for part in ([self.packet], *self[1:])
        )
        return f"in {packet[0]} expected {expected} got {got}"


class Bridge:
    """A bridge with `PORTS`. With `room`, it refuses more entries than that, the table-miss entry aside."""

    def __init__(self, ovs, room=None):
        self.ovs, self.room = ovs, room
        self.dpid = next(_dpids)
        self.name = f"br{self.dpid}"
        self._sockets = {}

    def __enter__(self):
        command = ["add-br", self.name, "--", "set", "Bridge", self.name, "datapath_type=dummy"]
        command += ["fail_mode=secure", f"other_config:datapath-id={self.dpid:016x}"]
        for port in PORTS:
            interface = f"{self.name}p{port}"
            command += ["--", "add-port", self.name, interface, "--", "set", "Interface", interface]
            command += ["type=dummy", f"ofport_request={port}", f"options:pstream=punix:{self._path(port)}"]
        self.ovs.vsctl(*command)
        if self.room is not None:
            self.ovs.limit_table(self.name, self.room + 1)
        self.plug()
        return self

    def __exit__(self, *_):
        self._unplug()
        self.ovs.vsctl("del-br", self.name)

    def plug(self):
        """Connect to the ports; again after the switch has restarted."""
        self._unplug()
        for port in PORTS:
            self._sockets[port] = socket.socket(socket.AF_UNIX)
            self._sockets[port].settimeout(30)
            self._sockets[port].connect(self._path(port))
        self._unread = {end: (port, bytearray()) for port, end in self._sockets.items()}
        self.ovs.appctl("version")  # a turn of the switch's main loop, in which it accepts them

    def connect(self, *targets):
        """Set the controllers, and wait for the table-miss entry. This empties the flow and group tables."""
        command, rows = [], [f"@c{number}" for number in range(len(targets))]
        for row, target in zip(rows, targets):
            command += ["--", f"--id={row}", "create", "Controller", f'target="{target}"', "max_backoff=1000"]
            command += ["connection_mode=out-of-band", "controller_queue_size=512"]
        self.ovs.vsctl(*command, "--", "set", "Bridge", self.name, f"controller={','.join(rows)}")
        assert wait_until(lambda: "CONTROLLER" in "".join(self.flows()), 20), "no table-miss entry came"

    def add_flows(self, flows):
        self.ovs.ofctl("--bundle", "add-flows", self.name, "-", stdin="\n".join(flows))

    def add_groups(self, groups):
        self.ovs.ofctl("add-groups", self.name, "-", stdin="\n".join(groups))

    def flows(self):
        dump = self.ovs.ofctl("--no-stats", "--no-names", "dump-flows", self.name)
        return [
            re.sub(r"cookie=\w+, |send_flow_rem |reset_counts ", "", line.strip())
            for line in dump.splitlines()
        ]

    def send(self, packets):
        streams = defaultdict(bytearray)
        for port, frame in packets:
            streams[port] += len(frame).to_bytes(2, "big") + frame
        for port, stream in streams.items():
            self._sockets[port].sendall(stream)

    def receive(self, timeout):
        """The `(port, frame)` pairs that have come out; none only if the ports stay silent for `timeout`."""
        out = []
        while not out and (ready := select.select(list(self._unread), [], [], timeout)[0]):
            for end in ready:
                port, unread = self._unread[end]
                data = end.recv(1 << 20)
                assert data, f"the switch closed port {port}"
                unread += data
                while len(unread) >= (size := 2 + int.from_bytes(unread[:2], "big")):
                    out.append((port, bytes(unread[2:size])))
                    del unread[:size]
        return out

    def forward_alone(self, packets):
        """All that comes out of a bridge without a controller. A fence behind the packets shows the end."""
        self.add_flows([_FENCE_FLOW])
        out = []
        for batch in _batches(packets):
            ports = {port for port, _ in batch}
            self.send([*batch, *((port, _FENCE) for port in ports)])
            fences = len(ports) * len(PORTS)
            while fences:
                arrived = self.receive(30)
                assert arrived, "a fence was lost"
                frames = [pair for pair in arrived if pair[1] != _FENCE]
                fences -= len(arrived) - len(frames)
                out += frames
        return out

    def differences(self, packets, answers, patience=10, quiet=0.2):
        """Send the packets, and list those whose answer is not the one in `answers`.

        Sending stops after a batch that is still short of a frame when `patience` seconds have passed.
        Frames too many are awaited until the ports have been `quiet` for that long.
        """
        got, sent = defaultdict(list), []

        def collect(timeout):
            arrived = self.receive(timeout)
            for port, frame in arrived:
                got[serial(frame)].append((port, frame))
            return arrived

        for batch in _batches(packets):
            self.send(batch)
            sent += batch
            awaited, deadline = [serial(frame) for _, frame in batch], time.monotonic() + patience
            while awaited := [key for key in awaited if len(got[key]) < len(answers[key])]:
                if not collect(max(0, deadline - time.monotonic())):
                    break
            if awaited:
                break
        while collect(quiet):
            pass
        outcomes = [Difference(p, answers[serial(p[1])], sorted(got.pop(serial(p[1]), []))) for p in sent]
        strays = [Difference((0, b""), [], frames) for frames in got.values()]
        return [outcome for outcome in outcomes if outcome.got != outcome.expected] + strays

    def _path(self, port):
        return str(self.ovs.folder / f"{self.name}p{port}")

    def _unplug(self):
        while self._sockets:
            self._sockets.popitem()[1].close()


def reference_answers(ovs, flows, packets, groups=()):
    """What a bridge that holds all these flows does with each packet, by serial number."""
    answers = {serial(frame): [] for _, frame in packets}
    assert len(answers) == len(packets), "serial numbers must differ"
    with Bridge(ovs) as bridge:
        bridge.add_groups(groups)
        bridge.add_flows(flows)
        for port, frame in sorted(bridge.forward_alone(packets)):
            answers[serial(frame)].append((port, frame))
    return answers


def _batches(packets):
    return (packets[start : start + BATCH] for start in range(0, len(packets), BATCH))
