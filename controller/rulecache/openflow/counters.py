"""What is counted for each switch. Status, the log line and the metrics are all made from this."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from rulecache.openflow.delays import Histogram

DELAYS = {
    "miss": "From taking up a miss until its answer is handed over for sending.",
    "install": "From sending an install until the switch has confirmed it.",
}


def _count(help: str) -> int:
    return field(default=0, metadata={"help": help})


@dataclass
class Counters:
    """They only grow, also across reconnections."""

    hits: int = _count("Packets that the switch handled alone.")
    misses: int = _count("Packets that the switch sent to the controller or to a software switch.")
    installs: int = _count("Cached entries added to the switch.")
    evictions: int = _count("Cached entries removed from the switch.")
    errors: int = _count("Errors from the switch, malformed messages, and frames too short to forward.")
    shed: int = _count("Misses that were dropped because the controller was too far behind.")
    repairs: int = _count("Entries found missing, changed or unknown in the switch, and put right.")

    def __post_init__(self) -> None:
        self.miss_delay = Histogram()
        self.install_delay = Histogram()

    def delays(self) -> dict[str, Any]:
        return {"miss": self.miss_delay.status(), "install": self.install_delay.status()}
