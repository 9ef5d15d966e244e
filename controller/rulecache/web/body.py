"""A request's body, which is read only when a route asks for it, and only if its type and size are right."""

from __future__ import annotations

import io
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from email.message import Message
from http import HTTPStatus
from typing import Any

from rulecache.errors import InputError

MOST_JSON_BYTES = 8 << 20
MOST_FILE_BYTES = 1 << 30
_CHUNK_BYTES = 1 << 20


class Refusal(Exception):
    """A request that is turned down for how it came, not for the rules in it."""

    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(status, cause)
        self.status = status
        self.cause = cause


class Body:
    """No type is taken that a browser would send to another origin without asking first."""

    def __init__(self, headers: Message, stream: io.BufferedIOBase) -> None:
        self._headers = headers
        self._stream = stream

    def json(self) -> Any:
        text = b"".join(self._chunks(self._length("application/json", MOST_JSON_BYTES)))
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the body is not JSON: {error}") from None

    @contextmanager
    def file(self) -> Iterator[str]:
        """A path for the readers. The file has no name, so not even `kill -9` leaves it behind."""
        length = self._length("application/octet-stream", MOST_FILE_BYTES)
        with _storing():
            file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        with file:
            for chunk in self._chunks(length):
                with _storing():
                    while chunk:
                        chunk = chunk[file.write(chunk) :]
            file.seek(0)
            yield f"/dev/fd/{file.fileno()}"

    def _length(self, kind: str, most: int) -> int:
        if self._headers.get_content_type() != kind:
            raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"Content-Type must be {kind}")
        given = ",".join(map(str, self._headers.get_all("Content-Length", []))).strip()
        if "Transfer-Encoding" in self._headers or not re.fullmatch("[0-9]{1,30}", given):
            raise Refusal(HTTPStatus.LENGTH_REQUIRED, "the body needs one Content-Length, and no chunks")
        if int(given) > most:
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body may have at most {most >> 20} MB")
        return int(given)

    def _chunks(self, length: int) -> Iterator[bytes]:
        while length:
            chunk = self._stream.read(min(length, _CHUNK_BYTES))
            if not chunk:
                raise InputError("the body is shorter than its Content-Length")
            length -= len(chunk)
            yield chunk


@contextmanager
def _storing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot store the upload ({error.strerror}), so nothing was changed"
        raise Refusal(HTTPStatus.INSUFFICIENT_STORAGE, cause) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise InputError("a key of the body is given twice")
    return found
