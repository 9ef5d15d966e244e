"""Offline yardsticks: what could have been done by knowing the future."""

from __future__ import annotations

from rulecache.simulation.yardsticks.base import Yardstick

YARDSTICKS: dict[str, type[Yardstick]] = {yardstick.name: yardstick for yardstick in ()}
