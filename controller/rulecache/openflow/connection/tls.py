"""TLS towards switches, each of which must show a certificate that our authority has signed.

Records are made and read in memory, so a socket stays a plain one under both frameworks, and half a record
never blocks a read.
"""

from __future__ import annotations

import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from rulecache.settings.options import Settings

_FILES = ("tls_cert", "tls_key", "tls_ca")
_READ_BYTES = 1 << 16
_HANDSHAKE_RECORD = 0x16


class HandshakeError(Exception):
    """Why a peer was refused."""


def server_context(settings: Settings) -> ssl.SSLContext | None:
    """None if the settings ask for no TLS."""
    given = [name for name in _FILES if getattr(settings, name)]
    if not given:
        return None
    if settings.tls_cert is None or settings.tls_key is None or settings.tls_ca is None:
        missing = " and ".join(name for name in _FILES if name not in given)
        raise settings.error(given[0], f"TLS also needs {missing}")

    def no_passphrase() -> NoReturn:
        raise settings.error("tls_key", f"{settings.tls_key} has a passphrase; give a key without one")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.options |= ssl.OP_NO_TICKET | ssl.OP_NO_RENEGOTIATION
    context.verify_mode = ssl.CERT_REQUIRED
    with _reading(settings, "tls_ca", "holds no certificate in PEM form"):
        context.load_verify_locations(settings.tls_ca)
    with _reading(settings, "tls_cert", "holds no certificate in PEM form"):
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_verify_locations(settings.tls_cert)
    with _reading(settings, "tls_key", f"is not a usable private key, in PEM form, of {settings.tls_cert}"):
        context.load_cert_chain(settings.tls_cert, settings.tls_key, no_passphrase)
    return context


@contextmanager
def _reading(settings: Settings, name: str, fault: str) -> Iterator[None]:
    path = getattr(settings, name)
    try:
        yield
    except ssl.SSLError as error:
        raise settings.error(name, f"{path} {fault} ({_reason(error)})") from None
    except OSError as error:
        raise settings.error(name, f"cannot read {path}: {error.strerror}") from None


def _reason(error: ssl.SSLError) -> str:
    reason = getattr(error, "verify_message", None) or error.reason or "unreadable"
    return reason.lower().replace("_", " ")


class Tls:
    """One connection's cipher. Only one thread may use it at a time."""

    def __init__(self, context: ssl.SSLContext) -> None:
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)

    def shake_hands(self, peer: socket.socket, seconds: float) -> None:
        deadline, timeout, is_first = time.monotonic() + seconds, peer.gettimeout(), True
        try:
            while not self._step(peer):
                if time.monotonic() >= deadline:
                    raise socket.timeout
                peer.settimeout(max(deadline - time.monotonic(), 0.001))
                data = peer.recv(_READ_BYTES)
                if not data:
                    raise HandshakeError("it hung up during the TLS handshake")
                if is_first and data[0] != _HANDSHAKE_RECORD:
                    raise HandshakeError("it does not speak TLS; give it an ssl: address for the controller")
                is_first = False
                self._incoming.write(data)
        except ssl.SSLError as error:
            with suppress(OSError):
                peer.sendall(self._outgoing.read())  # the alert, for the switch's own log
            raise HandshakeError(f"the TLS handshake failed: {_reason(error)}") from None
        except socket.timeout:
            raise HandshakeError(f"it did not finish the TLS handshake in {seconds:g} s") from None
        except OSError:
            raise HandshakeError("it hung up during the TLS handshake") from None
        peer.settimeout(timeout)

    def _step(self, peer: socket.socket) -> bool:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            done = False
        else:
            done = True
        peer.sendall(self._outgoing.read())
        return done

    def encrypt(self, data: bytes) -> bytes:
        if data:
            self._tls.write(data)
        return self._outgoing.read()

    def decrypt(self, data: bytes) -> bytes | None:
        """None if no whole record has come, and nothing if the peer has said goodbye."""
        self._incoming.write(data)
        parts = []
        try:
            while part := self._tls.read(_READ_BYTES):
                parts.append(part)
        except ssl.SSLWantReadError:
            return b"".join(parts) or None
        return b"".join(parts)
