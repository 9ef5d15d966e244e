"""What a route is given, and what it gives back."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from threading import Lock
from typing import TYPE_CHECKING, NamedTuple

from rulecache.errors import InputError, did_you_mean
from rulecache.settings import values
from rulecache.web.body import Body

if TYPE_CHECKING:
    from rulecache.openflow.connection.peer import Reception
    from rulecache.openflow.group import SwitchGroup
    from rulecache.service.changer import Changer


class Reply(NamedTuple):
    body: bytes
    kind: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK


def json_reply(document: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return Reply(json.dumps(document).encode(), status=status)


def error_reply(cause: str, status: HTTPStatus) -> Reply:
    return json_reply({"error": cause}, status)


@dataclass(frozen=True)
class Request:
    """An InputError from a route becomes status 400. The parameter `dpid` chooses that switch's table."""

    query: Mapping[str, Sequence[str]]
    body: Body
    changers: Mapping[SwitchGroup, Changer]
    reception: Reception  # read it only inside `locked`
    _lock: Lock

    @property
    def changer(self) -> Changer:
        return self.changers[self._chosen()]

    def _chosen(self) -> SwitchGroup:
        given = self.text("dpid")
        if given is None:
            return self.reception.groups[0]
        try:
            dpid = values.dpid(given)
        except ValueError as error:
            raise InputError(f"dpid: {error}") from None
        if not self.reception.knows(dpid):  # or a slip of the finger would change the main table
            raise InputError(f"switch {dpid} is not in the configuration, and has not connected")
        return self.reception.group_of(dpid)

    @contextmanager
    def locked(self) -> Iterator[SwitchGroup]:
        """No miss is answered inside this block: copy what is needed, and make text of it afterwards."""
        with self._lock:
            yield self._chosen()

    def allow_only(self, *names: str) -> None:
        names = (*names, "dpid")
        for name in self.query:
            if name not in names:
                raise InputError(f"unknown parameter {name!r}{did_you_mean(name, names)}")

    def text(self, name: str) -> str | None:
        given = self.query.get(name, ())
        if len(given) > 1:
            raise InputError(f"{name} is given twice")
        if given and not given[0].isprintable():
            raise InputError(f"{name} is not plain text")
        return given[0] if given else None

    def whole(self, name: str, default: int, most: int) -> int:
        given = self.text(name)
        try:
            return default if given is None else values.whole(0, most)(given)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
