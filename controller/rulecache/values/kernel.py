"""Parsers for the follower's options, of the same shape as those in `rulecache.values`."""

from __future__ import annotations

import re
import sys

from rulecache import values
from rulecache.table.actions import MAX_PORT

_MAIN = 254
_LONGEST_NAME = 15


def table(value: object) -> int:
    if sys.platform != "linux":
        raise ValueError("following a kernel table needs Linux")
    return _MAIN if str(value).strip().lower() == "main" else values.whole(1, 2**32 - 1)(value)


def interfaces(value: object) -> dict[str, int]:
    """A TOML table, or text such as eth1=1,eth2=2."""
    if isinstance(value, dict):
        pairs = list(value.items())
    else:
        items = filter(str.strip, re.split("[,;]", values.text(value)))
        pairs = [item.partition("=")[::2] for item in items]
    ports: dict[str, int] = {}
    for given, port in pairs:
        name = given.strip()
        if isinstance(port, dict):
            raise ValueError(f"a name with dots needs quotes around it (the one that starts with {name!r})")
        if port == "" or not re.fullmatch(rf"[^\s/:]{{1,{_LONGEST_NAME}}}", name):
            raise ValueError(f"expected an interface's name and its switch port, as in eth1=1, not {name!r}")
        if name in ports:
            raise ValueError(f"{name} is given twice")
        try:
            ports[name] = values.whole(1, MAX_PORT)(port)
        except ValueError as error:
            raise ValueError(f"the port of {name}: {error}") from None
    return ports
