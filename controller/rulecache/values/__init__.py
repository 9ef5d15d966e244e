"""Parsers for the values of options. Each takes text or a TOML value and raises ValueError with the cause."""

from __future__ import annotations

import ipaddress
import math
import socket
from collections.abc import Callable
from typing import NamedTuple

from rulecache.errors import did_you_mean
from rulecache.table.actions import MAX_PORT

MAX_SPREAD = 4096


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"expected some text, not {value!r}")
    return value.strip()


def name(value: object) -> str:
    """Text, or a number that serves as a name."""
    return str(value) if type(value) is int else text(value)


def texts(value: object) -> tuple[str, ...]:
    """A TOML list, or text with a semicolon between items."""
    if isinstance(value, list):
        return tuple(map(text, value))
    return tuple(item.strip() for item in text(value).split(";") if item.strip())


def text_table(value: object) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError('expected a TOML table of lines such as "192.0.2.1" = "output:2"')
    for key, item in value.items():
        if isinstance(item, dict):
            raise ValueError(f"a label with dots needs quotes around it (the one that starts with {key!r})")
    return {key: text(item) for key, item in value.items()}


def port_table(value: object) -> dict[str, int]:
    if not isinstance(value, dict) or any(isinstance(item, dict) for item in value.values()):
        raise ValueError('expected a TOML table of lines such as "eth0.5" = 1, with quotes if there is a dot')
    return {name: whole(1, 0xFEFF)(number) for name, number in value.items()}


def flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"expected true or false, not {value!r}")
    return word in ("true", "yes", "on", "1")


def choice(*words: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        word = text(value).lower()
        if word not in words:
            raise ValueError(f"expected one of {', '.join(words)}, not {word!r}{did_you_mean(word, words)}")
        return word

    return parse


def whole(low: int, high: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        try:
            number = int(str(value).strip().removesuffix(".0"))
        except ValueError:
            raise ValueError(f"expected a whole number, not {value!r}") from None
        if not low <= number <= high:
            raise ValueError(f"{number} is not between {low} and {high}")
        return number

    return parse


def real(low: float, high: float) -> Callable[[object], float]:
    def parse(value: object) -> float:
        try:
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not low <= number <= high:
            raise ValueError(f"expected a number between {low:g} and {high:g}, not {value!r}")
        return number

    return parse


def address(value: object) -> Address:
    """HOST:PORT, or a port alone for loopback. The host is an IP address or `localhost`."""
    given = str(value).strip().removeprefix("http://").removeprefix("tcp:").rstrip("/")
    host, _, port = given.rpartition(":")
    if ":" in host and not host.startswith("["):
        raise ValueError(f"expected an IPv6 address in brackets, as in [::1]:6653, not {value!r}")
    try:
        parsed = ipaddress.ip_address("127.0.0.1" if host in ("", "localhost") else host.strip("[]"))
        return Address(str(parsed), whole(1, 65535)(port))
    except ValueError:
        raise ValueError(f"expected an IP address and a port, as in 127.0.0.1:6653, not {value!r}") from None


def ports(value: object) -> tuple[int, ...]:
    """Numbers and ranges, as in 2-5,9."""
    port = whole(1, MAX_PORT)
    found: list[int] = []
    for part in value if isinstance(value, list) else str(value).split(","):
        first, dash, last = str(part).partition("-")
        span = range(port(first), port(last if dash else first) + 1)
        if not span:
            raise ValueError(f"the range {part} runs backwards")
        if len(found) + len(span) > MAX_SPREAD:
            raise ValueError(f"more than {MAX_SPREAD} ports")
        found += span
    return tuple(found)
