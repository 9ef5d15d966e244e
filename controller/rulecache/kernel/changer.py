"""The changer of a followed table, which takes changes from the kernel and from nobody else."""

from __future__ import annotations

import threading
import time
from functools import partial
from typing import Any, NoReturn

from rulecache.changes import Changer
from rulecache.config import Settings
from rulecache.errors import InputError
from rulecache.kernel.follower import Follower
from rulecache.openflow.controller import Controller


class KernelChanger(Changer):
    def __init__(
        self, follower: Follower, controller: Controller, settings: Settings, lock: threading.Lock
    ) -> None:
        super().__init__(controller.served, settings, lock, controller=controller)
        self._follower = follower

    def follow(self) -> NoReturn:
        # The table cannot be edited while pinned flows wait for a switch to name its ports.
        while self._controller and self._controller.waiting_ports:
            time.sleep(0.05)
        self._follower.follow(partial(super().edit, keep=False))

    def status(self) -> dict[str, Any]:
        return {**super().status(), "kernel": self._follower.status()}

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            f"this controller follows kernel table {self._follower.table}; "
            "change routes in the routing daemon, or with `ip route`"
        )

    change = edit = replace = reload = load = _refuse
