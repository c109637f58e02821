"""Answers HTTP GET and HEAD from other threads, for the worker's probes and for the viewer."""

import contextlib
import errno
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple

from lanestitch.errors import LanestitchError

_TEXT = "text/plain; charset=utf-8"

log = logging.getLogger(__name__)


class Answer(NamedTuple):
    body: bytes
    kind: str = _TEXT
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = {}


Answering = Callable[[str, str, Message], Answer]
"""Is given a request's path, query and headers."""


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64
    answer: Answering

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Request)

    @contextlib.contextmanager
    def serving(self, answer: Answering) -> Iterator[int]:
        """Until the block ends, and then it closes. Gives the port."""
        with self:
            self.answer = answer
            threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()
            try:
                yield self.server_address[1]
            finally:
                self.shutdown()

    def handle_error(self, request: Any, client_address: Any) -> None:
        hung_up = isinstance(sys.exception(), OSError)
        log.log(logging.DEBUG if hung_up else logging.ERROR, "an HTTP request failed", exc_info=True)


def listen(host: str, port: int | None, usual: int, flags: str) -> Server:
    """With no port it takes the `usual` one or else any, so that a second process on a machine needs no flag."""
    wanted = usual if port is None else port
    try:
        return Server(host, wanted)
    except (OSError, UnicodeError, OverflowError) as error:
        if port is None and getattr(error, "errno", None) == errno.EADDRINUSE:
            return listen(host, 0, usual, flags)
        cause = getattr(error, "strerror", error)
        raise LanestitchError(f"cannot listen on {host} port {wanted}: {cause}; change {flags}") from None


def address_of(host: str, port: int) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


class _Request(BaseHTTPRequestHandler):
    server: Server
    timeout = 30
    error_content_type, error_message_format = _TEXT, "%(code)d %(explain)s\n"

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        body, kind, status, headers = self.server.answer(path, query, self.headers)
        self.send_response(status)
        for name, value in {"Content-Type": kind, "Content-Length": str(len(body)), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "lanestitch"

    def log_message(self, format: str, *args: Any) -> None:
        """Probes, scrapes and the page ask every few seconds, and would drown the log."""
