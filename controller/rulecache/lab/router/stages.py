"""Traffic through the BGP router while its peer announces and withdraws routes, with every packet checked.

What is right follows from what the neighbours announce, not from the router's tables. While a change is on
its way, a packet may take the old path or the new. Once the controller has all of the change, and every
destination has kept to its new path for a moment, only that is right.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import ip_network
from random import Random

from rulecache.lab.children import LabError
from rulecache.lab.router.bgp import CUSTOMER, PEER, TRANSIT, BgpNetwork
from rulecache.lab.router.network import RouterLab
from rulecache.lab.router.stream import BURST, Stream

_PATIENCE = 30  # seconds, for a change to take effect
_STEADY_SECONDS = 0.3
_HOST = 7  # in each route
_SKEW = 1.3  # Zipf's exponent


@dataclass
class Stage:
    name: str
    sent: int = 0
    transit: int = 0  # arrived there
    peer: int = 0
    switch: int = 0  # arrived without the kernel
    kernel: int = 0  # forwarded, by the kernel's own count
    wrong: int = 0
    lost: int = 0
    seconds_to_obey: float | None = None  # from the command to the peer's daemon


class CheckedTraffic:
    def __init__(self, lab: RouterLab, bgp: BgpNetwork, rate: int, seed: int = 0) -> None:
        self._lab, self._bgp = lab, bgp
        self._stream = Stream(lab, CUSTOMER, rate)
        self._random = Random(seed)
        self._peers = {str(ip_network(route)[_HOST]) for route in bgp.narrow}
        self._may_go_to = {TRANSIT}  # a packet to one of the peer's networks
        # The busiest first. The transit provider's own networks are the quietest.
        self.destinations = self._random.sample(sorted(self._peers), len(self._peers))
        self.destinations += [str(ip_network(route)[_HOST]) for route in bgp.wide]

    def send(self, stage: Stage, destinations: Sequence[str]) -> list[list[int]]:
        before = self._lab.router.forwarded()
        arrivals = self._stream.send(destinations)
        stage.kernel += self._lab.router.forwarded() - before
        for destination, hosts in zip(destinations, arrivals):
            right = self._may_go_to if destination in self._peers else {TRANSIT}
            stage.sent += 1
            stage.lost += not hosts
            stage.wrong += len(hosts) > 1 or not right.issuperset(hosts)
            stage.transit += hosts == [TRANSIT]
            stage.peer += hosts == [PEER]
        stage.switch = stage.sent - stage.lost - stage.kernel
        return arrivals

    def flow(self, stage: Stage, packets: int) -> None:
        """Most go to a few destinations. It ends early once packets are lost, as each loss is waited for."""
        weights = [rank**-_SKEW for rank in range(1, len(self.destinations) + 1)]
        while packets > 0 and not stage.lost:
            self.send(stage, self._random.choices(self.destinations, weights, k=min(packets, 4 * BURST)))
            packets -= 4 * BURST

    def change(self, stage: Stage, announce: bool) -> None:
        """The peer announces or withdraws its routes, and traffic goes on until the router obeys."""
        new, began = PEER if announce else TRANSIT, time.monotonic()
        self._may_go_to = {TRANSIT, PEER}
        (self._bgp.announce if announce else self._bgp.withdraw)()
        due = [[new if destination in self._peers else TRANSIT] for destination in self.destinations]
        obeyed_at = known_at = math.inf
        while (now := time.monotonic()) < max(obeyed_at, known_at) + _STEADY_SECONDS:
            if now > began + _PATIENCE:
                raise LabError(f"{stage.name}: packets still miss their new path after {_PATIENCE} s")
            if known_at == math.inf and self._is_known(announce):
                known_at = time.monotonic()
            is_right = self.send(stage, self.destinations) == due
            obeyed_at = min(obeyed_at, time.monotonic()) if is_right else math.inf
            self.flow(stage, 4 * BURST)
        stage.seconds_to_obey = round(obeyed_at - began, 2)
        self._may_go_to = {new}

    def _is_known(self, announced: bool) -> bool:
        """Whether the controller has all of the change. Until then it may cache an old route again."""
        if not (self._lab.has_switch and self._lab.controller.running):
            return True
        known: int = self._lab.controller.status()["changes"]["kernel"]["routes"]["forwarded"]
        return known == len(self._bgp.wide) + announced * len(self._bgp.narrow)
