"""Sends the probes and collects what comes out, never faster than the network can take.

Open vSwitch drops packet-ins past a queue of 100, so at most `WINDOW` packets are under way at once.
One that the table drops gives no sign of life, so it keeps its place in the window for a fixed time.
"""

from __future__ import annotations

import math
import selectors
import time
from collections import deque
from collections.abc import Callable, Mapping

from rulecache.lab.demo.ledger import Ledger
from rulecache.lab.demo.probes import stamp
from rulecache.lab.taps import Tap
from rulecache.lab.topology import Port

WINDOW = 64

_TICK = 0.1  # all in seconds
_DROP_TAKES = 0.02
_PATIENCE = 3.0  # then a packet gives up its place; if it comes out later, it still counts as arrived
_STALL = 15.0
_LINGER = 0.3  # for late copies that should not come at all
_SLOWEST = 200  # packets a second, below which a run is cut short
_MOST_FAULTS = 10_000  # in repeating traffic, since the ledger remembers each


def exchange(
    ledger: Ledger,
    taps: Mapping[Port, Tap],
    rate: float,
    on_tick: Callable[[], None],
    repeat_until: Callable[[], bool] | None = None,
) -> str | None:
    """Sends up to `rate` packets a second, each probe once unless they are to repeat.

    Returns why it stopped early, if it did.
    """
    total = math.inf if repeat_until else len(ledger.probes)
    awaited: dict[int, float] = {}  # serial number to deadline, the oldest first
    dropping: deque[float] = deque()
    now = due = next_tick = last_arrival = time.monotonic()
    deadline = now + 60 + 2 * total / min(rate, _SLOWEST)

    with selectors.DefaultSelector() as selector:
        for port, tap in taps.items():
            selector.register(tap.socket, selectors.EVENT_READ, port)

        def collect(timeout: float) -> bool:
            ready = selector.select(timeout)
            for key, _ in ready:
                for frame in taps[key.data].frames():
                    if (serial := ledger.came_out(key.data, frame)) is not None:
                        awaited.pop(serial, None)
            return bool(ready)

        while ledger.sent < total or awaited or dropping:
            due = max(due, now - WINDOW / rate)  # time lost in a stall is not made up for
            while ledger.sent < total and due <= now and len(awaited) + len(dropping) < WINDOW:
                serial, probe = ledger.send_next()
                taps[probe.ingress].socket.send(probe.frame + stamp(serial))
                due += 1 / rate
                if probe.exits:
                    awaited[serial] = now + _PATIENCE
                else:
                    dropping.append(now + _DROP_TAKES)
            arrived = collect(0.002)
            now = time.monotonic()
            if arrived or not ledger.missing:
                last_arrival = now
            while dropping and dropping[0] < now:
                dropping.popleft()
            while awaited and next(iter(awaited.values())) < now:
                del awaited[next(iter(awaited))]
            if now >= next_tick:
                next_tick = now + _TICK
                on_tick()
                if repeat_until and repeat_until():
                    total = ledger.sent
                if repeat_until and ledger.wrong + ledger.missing > _MOST_FAULTS:
                    return f"more than {_MOST_FAULTS:,} packets were wrong or lost"
            if awaited and now - last_arrival > _STALL:
                return f"nothing came out for {_STALL:.0f} seconds"
            if now > deadline:
                return "it ran out of time"
        while time.monotonic() < now + _LINGER:
            collect(_TICK)
    return None
