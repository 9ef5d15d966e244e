"""One change to the machine, with its way back."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.kernel import programs
from rulecache.kernel.setup import machine

Command = Sequence[str]

PROGRAMS = ("sysctl", "ip", "ethtool", "ovs-vsctl", "ovs-ofctl")
_SWAP = str.maketrans("/.", "./")  # between a sysctl's name and its path


class Step(NamedTuple):
    key: str  # names the setting, the same in every run
    why: str
    do: Command  # empty if it only notes what another step overwrites
    undo: Command  # empty if it ends with its device
    device: str = ""  # without which there is nothing to undo


def sysctl_name(path: str) -> str:
    return "net." + path.translate(_SWAP)


def shown(command: Command) -> str:
    return shlex.join(word for word in command if word != machine.VSCTL[1])


def take(step: Step) -> None:
    _run(step.do)
    if step.key.startswith("link ") and os.path.exists("/run/udev/control") and programs.find("udevadm"):
        # udev gives a new interface the distribution's sysctls, and must not do so after ours.
        programs.run("udevadm", "settle")


def take_back(steps: Sequence[Step], bridge: str) -> list[tuple[Step, str]]:
    """Last first. Returns those that failed, each with the cause."""
    failed = []
    for step in reversed(steps):
        try:
            _run(step.undo)
        except InputError as error:
            if not _is_gone(step, bridge):
                failed.append((step, str(error)))
    return failed


def _is_gone(step: Step, bridge: str) -> bool:
    try:
        if step.undo[0].startswith("ovs-"):
            return bridge not in machine.bridge_names()
        return bool(step.device) and step.device not in machine.devices()
    except InputError:
        return False


def _run(command: Command) -> None:
    if command and command[0] == "sysctl":  # the program may not be installed
        name, _, value = command[1].rpartition("=")
        try:
            with open(f"/proc/sys/{name.translate(_SWAP)}", "w") as file:
                file.write(value)
        except OSError as error:
            raise InputError(f"`{shown(command)}` failed: {error.strerror}") from None
    elif command:
        programs.run(*command)
