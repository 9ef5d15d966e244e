"""A trial to watch: its traffic repeats for a time, and the dashboard is open to this machine's browser."""

from __future__ import annotations

import mmap
import signal
import socket
from collections.abc import Callable

from rulecache.lab.demo.scenario import Scenario
from rulecache.lab.demo.trial import SENDING, Progress, Report, Serving, run_trial
from rulecache.lab.process import LOOPBACK
from rulecache.settings.options import Settings


def serve(
    scenario: Scenario,
    settings: Settings,
    rate: float,
    seconds: float,
    on_progress: Callable[[Progress], None],
    on_ready: Callable[[str], None],
) -> Report:
    """`on_ready` gets the dashboard's address.

    From then on Ctrl-C ends the traffic early, and there is still a report. A second one ends the lab.
    """
    usual = signal.getsignal(signal.SIGINT)
    ready = False
    with socket.create_server((LOOPBACK, 0)) as listener, mmap.mmap(-1, 1) as stop:  # the fork shares both

        def on_interrupt(*_: object) -> None:
            stop[0] = 1
            signal.signal(signal.SIGINT, usual)

        def on_news(progress: Progress) -> None:
            nonlocal ready
            if ready:
                return
            if progress.stage != SENDING:
                on_progress(progress)
                return
            ready = True
            signal.signal(signal.SIGINT, on_interrupt)
            on_ready(f"http://{LOOPBACK}:{listener.getsockname()[1]}/")

        try:
            serving = Serving(listener, seconds, stopped=lambda: bool(stop[0]))
            return run_trial(scenario, settings, rate, on_news, serving)
        finally:
            signal.signal(signal.SIGINT, usual)
