"""Serves the page, and its questions about the store. Nothing here changes anything."""

import contextlib
import errno
import ipaddress
import logging
import math
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

import orjson

from lanestitch.errors import LanestitchError
from lanestitch.lab.viewer import vehicles
from lanestitch.lab.viewer.store import LAYERS, Box, Store

DEFAULT_PORT = 8464

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_ALWAYS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

log = logging.getLogger(__name__)


class _Answer(NamedTuple):
    body: bytes
    kind: str = "text/plain"
    status: HTTPStatus = HTTPStatus.OK
    stride: int = 1


@contextlib.contextmanager
def serve(store: Store, host: str = "127.0.0.1", port: int | None = None, names: Collection[str] = ()) -> Iterator[str]:
    """Answers from other threads until the block ends, and gives the page's address. The host has these `names` too."""
    with _listen(store, host, port, names) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="viewer", daemon=True).start()
        shown = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(host, host)
        try:
            yield f"http://{f'[{shown}]' if ':' in shown else shown}:{server.server_address[1]}/"
        finally:
            server.shutdown()


def _listen(store: Store, host: str, port: int | None, names: Collection[str]) -> "_Server":
    try:
        return _Server(store, host, DEFAULT_PORT if port is None else port, names)
    except (OSError, UnicodeError, OverflowError) as error:
        if port is None and getattr(error, "errno", None) == errno.EADDRINUSE:
            return _listen(store, host, 0, names)
        cause = getattr(error, "strerror", error)
        raise LanestitchError(f"cannot listen on {host} port {port or DEFAULT_PORT}: {cause}") from None


def _json(value: object) -> _Answer:
    return _Answer(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY), "application/json")


def _number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _strokes(store: Store, query: Mapping[str, str]) -> _Answer:
    layers = [LAYERS[LAYERS.index(name)] for name in set(query["layers"].split(","))]
    box = Box(*(_number(query[name]) for name in Box._fields))
    data, stride = store.strokes_in(int(query["road"]), layers, box, _number(query["step"]))
    return _Answer(data, "application/octet-stream", stride=stride)


_QUESTIONS: Mapping[str, Callable[[Store, Mapping[str, str]], _Answer]] = {
    "/outline": lambda store, _: _json({**store.outline(), "clock": time.time()}),
    "/strokes": _strokes,
    "/vehicle": lambda store, query: _json(vehicles.vehicle(store, int(query["track"]))),
    "/find": lambda store, query: _json(vehicles.find(store, query["text"])),
    "/links": lambda store, query: _json(vehicles.least_sure(store, int(query["road"]))),
}


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, store: Store, host: str, port: int, names: Collection[str]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Request)
        self.store = store
        self._is_private = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        self._names = {"localhost", host, *names, *(() if self._is_private else [socket.gethostname()])}
        self.page = {
            f"/{file.name}": _Answer(file.read_bytes(), kind)
            for file in (files(__package__) / "page").iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }
        self.page["/"] = self.page.pop("/index.html")

    def is_called(self, header: str) -> bool:
        """A web site can point a name of its own at this machine, and so read the page. It cannot own an address."""
        with contextlib.suppress(ValueError):
            if (name := urlsplit(f"//{header}").hostname) and "@" not in header:
                known = name in map(str.lower, self._names)
                return known or ipaddress.ip_address(name).is_loopback or not self._is_private
        return False

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # Or the browser has gone on to something else.
            log.error("a request of the page failed", exc_info=True)


class _Request(BaseHTTPRequestHandler):
    server: _Server
    timeout = 60
    error_content_type, error_message_format = "text/plain", "%(code)d %(explain)s\n"

    def do_GET(self) -> None:
        answer = self._answer()
        self.send_response(answer.status)
        own = {"Content-Type": answer.kind, "Content-Length": len(answer.body), "Stride": answer.stride}
        for name, value in (_ALWAYS | own).items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(answer.body)

    do_HEAD = do_GET

    def _answer(self) -> _Answer:
        if not self.server.is_called(self.headers.get("Host", "")):
            return _Answer(b"this is not the viewer's host name: see --allow-host\n", status=HTTPStatus.FORBIDDEN)
        path, _, query = self.path.partition("?")
        if path not in _QUESTIONS:
            return self.server.page.get(path, _Answer(b"there is no such page\n", status=HTTPStatus.NOT_FOUND))
        try:
            return _QUESTIONS[path](self.server.store, dict(parse_qsl(query)))
        except (KeyError, ValueError, OverflowError):
            return _Answer(b"a parameter is missing or wrong\n", status=HTTPStatus.BAD_REQUEST)

    def version_string(self) -> str:
        return "lanestitch"

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks every second."""
