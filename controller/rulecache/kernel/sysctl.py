"""The network settings of this thread's namespace."""

from __future__ import annotations


def read(path: str) -> int | None:
    """Of a path such as ipv4/conf/eth1/rp_filter. None if the kernel has no such setting."""
    try:
        with open(f"/proc/sys/net/{path}", "rb", buffering=0) as file:
            return int(file.read(32))
    except FileNotFoundError:
        return None
