"""Runs the system's network tools."""

from __future__ import annotations

import os
import shutil
import subprocess

from rulecache.errors import InputError

_PACKAGES = {"nft": "nftables", "ip": "iproute2", "ethtool": "ethtool"}
_PATIENCE = 600  # seconds


def find(program: str) -> str | None:
    """An ordinary user's PATH, or a service's, may lack sbin."""
    folders = os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"
    return shutil.which(program, path=os.pathsep.join(folders))


def run(program: str, *args: str, stdin: str = "") -> str:
    """What it printed. A failure is an InputError with the first line of its complaint."""
    path = find(program)
    if path is None:
        package = _PACKAGES.get(program, "openvswitch-switch")
        raise InputError(f"{program} is not installed; it comes with the package {package}")
    words, environment = " ".join((program, *args)), {**os.environ, "LC_ALL": "C"}
    try:
        done = subprocess.run(
            [path, *args], input=stdin, env=environment, capture_output=True, text=True, timeout=_PATIENCE
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"`{words}` failed: {error}") from None
    if done.returncode:
        cause = done.stderr.strip().partition("\n")[0] or f"exit status {done.returncode}"
        if "Operation not permitted" in cause or "Permission denied" in cause:
            cause += "; that needs root, or CAP_NET_ADMIN"
        raise InputError(f"`{words}` failed: {cause}")
    return done.stdout
