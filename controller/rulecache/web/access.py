"""Who may speak to the HTTP server.

With a token, it decides. Without one the server is on loopback, where the stranger is a web page in the
operator's browser: it can send requests, and by DNS rebinding pass for the same origin, but only by a name.
"""

from __future__ import annotations

import hashlib
import hmac
import re
from email.message import Message
from http import HTTPStatus

from rulecache.settings.options import Settings
from rulecache.web.body import Refusal

_NAMELESS_HOST = re.compile(r"(localhost|\d+(\.\d+){3}|\[[0-9a-f:.]+\])(:\d+)?")
_MOST_TOKEN_BYTES = 1024


def read_token(settings: Settings) -> str | None:
    """No message repeats the token."""
    name, token = "token", settings.token
    if settings.token_file is not None:
        name = "token_file"
        try:
            with open(settings.token_file, "rb") as file:
                token = file.read(2 * _MOST_TOKEN_BYTES).decode("utf-8-sig", "replace").strip()
        except OSError as error:
            raise settings.error(name, f"cannot read {settings.token_file}: {error.strerror}") from None
    if token is not None and not re.fullmatch(f"[!-~]{{1,{_MOST_TOKEN_BYTES}}}", token):
        raise settings.error(name, f"a token is one word of 1 to {_MOST_TOKEN_BYTES} ASCII characters")
    return token


class Access:
    def __init__(self, settings: Settings) -> None:
        token = read_token(settings)
        if token is None and not settings.http.is_loopback:
            cause = f"{settings.http} is not a loopback address, so the API needs a token"
            raise settings.error("http", f"{cause}; give --token-file or set RULECACHE_TOKEN")
        self._digest = None if token is None else _digest(token)

    def check(self, headers: Message) -> None:
        host, origin = _only(headers, "Host").lower(), _only(headers, "Origin").lower()
        if "Origin" in headers and origin not in (f"http://{host}", f"https://{host}"):
            raise Refusal(HTTPStatus.FORBIDDEN, "a page of another origin may not use this API")
        if _only(headers, "Sec-Fetch-Site") not in ("", "none", "same-origin"):
            raise Refusal(HTTPStatus.FORBIDDEN, "a page of another origin may not use this API")
        if self._digest is None:
            if not _NAMELESS_HOST.fullmatch(host):
                raise Refusal(HTTPStatus.FORBIDDEN, "without a token, Host must be an address or localhost")
            return
        scheme, _, token = _only(headers, "Authorization").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal(HTTPStatus.UNAUTHORIZED, "a token is needed, as in Authorization: Bearer TOKEN")
        if not hmac.compare_digest(_digest(token.strip()), self._digest):
            raise Refusal(HTTPStatus.UNAUTHORIZED, "the token is wrong")


def _only(headers: Message, name: str) -> str:
    first, *others = headers.get_all(name, [""])
    if others:
        raise Refusal(HTTPStatus.BAD_REQUEST, f"the header {name} is given twice")
    return str(first).strip()


def _digest(token: str) -> bytes:
    """Digests are of one length, so comparing them does not even tell the token's."""
    return hashlib.sha256(token.encode(errors="replace")).digest()
