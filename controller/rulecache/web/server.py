"""The HTTP server. It is the standard library's, which runs on Ryu's green threads and os-ken's real ones."""

from __future__ import annotations

import logging
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlsplit

from rulecache.config import Settings
from rulecache.errors import InputError
from rulecache.openflow.controller import Controller
from rulecache.web.messages import Reply, Request, json_reply
from rulecache.web.routes import ROUTES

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

    def answer(self, method: str, target: str) -> Reply:
        _, _, path, query, _ = urlsplit(target)
        route = ROUTES.get((method, path))
        if route is None:
            return json_reply({"error": "no such page"}, HTTPStatus.NOT_FOUND)
        try:
            return route(Request(parse_qs(query, keep_blank_values=True), self._controller, self._lock))
        except InputError as error:
            return json_reply({"error": str(error)}, HTTPStatus.BAD_REQUEST)


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = 30

    def do_GET(self) -> None:
        body, kind, status = self.server.answer(self.command, self.path)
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
