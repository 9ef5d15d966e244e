"""The HTTP server. It is the standard library's, which runs on Ryu's green threads and os-ken's real ones."""

from __future__ import annotations

import json
import logging
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import urlsplit

from rulecache.config import Settings
from rulecache.openflow.controller import Controller
from rulecache.web import metrics

log = logging.getLogger("rulecache")


class HttpServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, settings: Settings, controller: Controller, lock: threading.Lock) -> None:
        self._controller = controller
        self._lock = lock
        self.address_family = settings.http.family
        try:
            super().__init__(settings.http, _Handler)
        except OSError as error:
            raise settings.error("http", f"cannot listen on {settings.http}: {error.strerror}") from None

    def status(self) -> dict[str, Any]:
        with self._lock:
            return self._controller.status()


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = 30

    def do_GET(self) -> None:
        path = urlsplit(self.path).path
        if path == "/healthz":
            self._reply(b"ok\n", "text/plain")
        elif path == "/metrics":
            self._reply(metrics.render(self.server.status()), metrics.CONTENT_TYPE)
        elif path == "/api/v1/status":
            self._reply(json.dumps(self.server.status()).encode())
        else:
            self._reply(json.dumps({"error": "no such page"}).encode(), status=HTTPStatus.NOT_FOUND)

    def _reply(self, body: bytes, kind: str = "application/json", status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        try:
            super().handle()
        except OSError as error:
            log.debug("an HTTP client went away: %s", error)

    def log_message(self, format: str, *args: object) -> None:
        log.debug(format, *args)
