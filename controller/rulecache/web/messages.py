"""What a route is given, and what it gives back."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from threading import Lock
from typing import NamedTuple

from rulecache import values
from rulecache.errors import InputError, did_you_mean
from rulecache.openflow.controller import Controller


class Reply(NamedTuple):
    body: bytes
    kind: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK


def json_reply(document: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return Reply(json.dumps(document).encode(), status=status)


@dataclass(frozen=True)
class Request:
    """An InputError from a route becomes status 400."""

    query: Mapping[str, Sequence[str]]
    _controller: Controller
    _lock: Lock

    @contextmanager
    def controller(self) -> Iterator[Controller]:
        """No miss is answered inside this block: copy what is needed, and make text of it afterwards."""
        with self._lock:
            yield self._controller

    def allow_only(self, *names: str) -> None:
        for name in self.query:
            if name not in names:
                raise InputError(f"unknown parameter {name!r}{did_you_mean(name, names)}")

    def whole(self, name: str, default: int, most: int) -> int:
        given = self.query.get(name, [default])
        if len(given) > 1:
            raise InputError(f"{name} is given twice")
        try:
            return values.whole(0, most)(given[0])
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
