"""For faults on real Open vSwitch: traffic that goes on through them, and a connection that can be cut."""

import itertools
import re
import select
import socket
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from ipaddress import IPv4Address
from random import Random

from rulecache.table.fields import IPV4
from tests.support.dummy import BATCH, serial
from tests.support.scenarios import Scenario, match_of


def nested_routes(ovs, folder):
    """Nested prefixes, each with one output, so that a lost frame is a lost packet."""
    rng, flows, matches = Random(0), {}, []
    for length in [22] * 30 + [24] * 100 + [26] * 170:
        mask = 2**32 - 2 ** (32 - length)
        address = (int(IPv4Address("198.18.0.0")) + rng.getrandbits(17)) & mask
        flows[f"priority={length},ip,nw_dst={IPv4Address(address)}/{length}"] = rng.randint(3, 7)
        matches.append(match_of([("eth_type", IPV4), ("ipv4_dst", address, mask)]))
    lines = [f"{match},actions=output:{port}" for match, port in flows.items()]
    path = folder / "table.flows"
    path.write_text("\n".join(lines))
    scenario = Scenario(path, {"alpha": 1}, lines, matches)
    return scenario, *scenario.traffic(ovs, 900)


def cookies(ovs, bridge):
    """Of the cached entries, each with its match, so that a number used again does not count."""
    dump = ovs.ofctl("--no-stats", "dump-flows", bridge.name)
    return set(re.findall(r"cookie=(0x7263[89a-f]\w+),.*(priority=\S+)", dump))


class Traffic:
    """Counts packets as sent, as lost, and frames as wrong. Frames may come late, and still count."""

    def __init__(self, bridge, answers):
        self.bridge, self.answers = bridge, answers
        self.sent, self.wrong = 0, []
        self.owed = Counter()

    @property
    def lost(self):
        return sum(self.owed.values())

    def send(self, packets, patience=0.05):
        for start in range(0, len(packets), BATCH):
            batch = packets[start : start + BATCH]
            before = self.lost
            self.owed.update(out for _, frame in batch for out in self.answers[serial(frame)])
            self.bridge.send(batch)
            self.sent += len(batch)
            self.collect(patience, before)

    def collect(self, patience, down_to=-1):
        while self.lost > down_to and (arrived := self.bridge.receive(patience)):
            for out in arrived:
                if self.owed[out]:
                    self.owed[out] -= 1
                else:
                    self.wrong.append(out)

    @contextmanager
    def flowing(self, packets, seconds=60):
        done, deadline = threading.Event(), time.monotonic() + seconds
        failures = []

        def run():
            try:
                for start in itertools.cycle(range(0, len(packets), BATCH)):
                    self.send(packets[start : start + BATCH])
                    if done.wait(0.02) or time.monotonic() > deadline:
                        return
            except Exception as error:
                failures.append(error)

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        assert not failures

    def finish(self, what):
        self.collect(0.3)
        print(f"\n{what}: sent {self.sent}, lost {self.lost}, wrong {len(self.wrong)}")
        assert self.sent > 0
        assert not self.wrong


class Proxy:
    """Between a switch and the controller, on loopback. It counts flow-mods, and can cut or stall."""

    def __init__(self, port):
        self._port = port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.target = f"tcp:127.0.0.1:{self._server.getsockname()[1]}"
        self.seen = Counter()
        self.cut_next_batch = self.stalled = False
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self._server.close()

    def _serve(self):
        while not self._done.is_set():
            if select.select([self._server], [], [], 0.05)[0]:
                with (
                    suppress(OSError),
                    self._server.accept()[0] as switch,
                    socket.create_connection(("127.0.0.1", self._port)) as controller,
                ):
                    self.seen["connections"] += 1
                    for end in (switch, controller):
                        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._relay(switch, controller)

    def _relay(self, switch, controller):
        unread, in_batch = b"", 0
        while not self._done.is_set():
            for end in select.select([] if self.stalled else [switch, controller], [], [], 0.05)[0]:
                if not (data := end.recv(1 << 16)):
                    return
                if end is switch:
                    controller.sendall(data)
                    continue
                unread += data
                while len(unread) >= 8 and len(unread) >= (size := int.from_bytes(unread[2:4], "big")):
                    message, unread = unread[:size], unread[size:]
                    kind = _kind(message)
                    self.seen[kind] += 1
                    in_batch = 0 if kind == "end" else in_batch + (kind in ("plain", "bundled"))
                    if self.cut_next_batch and in_batch == 3:
                        self.cut_next_batch = False
                        switch.sendall(message[: size // 2])
                        return
                    switch.sendall(message)


def _kind(message):
    if message[1] == 4:
        return "bundled" if int.from_bytes(message[12:16], "big") == 2301 else "end"
    return {14: "plain", 20: "end"}.get(message[1], "other")
