"""The worker's HTTP port: `/metrics`, `/healthz` and `/readyz`. Nothing on it changes state.

health, metrics = Health(config.http.stall_timeout), Metrics()
with serve(config.http, metrics, health):
    while running:
        health.beat()
        health.waiting_for = "a restore" if restoring else None
"""

import contextlib
import errno
import logging
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client.exposition import choose_encoder

from lanestitch.edges.config.sections import HttpSettings
from lanestitch.edges.telemetry.metrics import Metrics
from lanestitch.errors import LanestitchError

DEFAULT_PORT = 9464

_TEXT = "text/plain; charset=utf-8"

log = logging.getLogger(__name__)


class Health:
    """What the poll loop says of itself."""

    def __init__(self, stall_timeout: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.waiting_for: str | None = "the broker"
        """What keeps the worker from processing, or None. A spare worker, with no partition, waits for nothing."""
        self._stall_timeout = stall_timeout
        self._clock = clock
        self._last_beat = clock()

    def beat(self) -> None:
        """Call on every turn of the poll loop, during a restore and an outage too."""
        self._last_beat = self._clock()

    def why_unhealthy(self) -> str | None:
        still = self._clock() - self._last_beat
        return f"the poll loop has been stuck for {still:.0f} s" if still > self._stall_timeout else None

    def why_unready(self) -> str | None:
        waiting_for = self.waiting_for
        return self.why_unhealthy() or (waiting_for and f"waiting for {waiting_for}")


@contextlib.contextmanager
def serve(settings: HttpSettings, metrics: Metrics, health: Health) -> Iterator[int]:
    """Answer requests from other threads until the block ends. Gives the port, which is also logged."""
    metrics.is_ready = lambda: health.why_unready() is None
    with _listen(settings, metrics, health) as server:
        port = server.server_address[1]
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
        log.info("serving http://%s:%d/metrics", host, port, extra={"port": port})
        try:
            yield port
        finally:
            server.shutdown()


def _listen(settings: HttpSettings, metrics: Metrics, health: Health) -> "_Server":
    port = DEFAULT_PORT if settings.port is None else settings.port
    try:
        try:
            return _Server(settings.host, port, metrics, health)
        except OSError as error:
            if settings.port is not None or error.errno != errno.EADDRINUSE:
                raise
            # A second worker on one machine must start with no flag of its own.
            return _Server(settings.host, 0, metrics, health)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise LanestitchError(
            f"cannot listen on {settings.host} port {port}: {cause}; change http.host or --http-port"
        ) from None


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, metrics: Metrics, health: Health) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.metrics = metrics
        self.probes = {"/healthz": health.why_unhealthy, "/readyz": health.why_unready}
        super().__init__((host, port), _Request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        hung_up = isinstance(sys.exception(), OSError)
        log.log(logging.DEBUG if hung_up else logging.ERROR, "an HTTP request failed", exc_info=True)


class _Request(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10
    error_content_type = _TEXT
    error_message_format = "%(code)d %(explain)s\n"

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._answer(HTTPStatus.OK, encode(self.server.metrics.registry), content_type)
        elif path in self.server.probes:
            trouble = self.server.probes[path]()
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE if trouble else HTTPStatus.OK, f"{trouble or 'ok'}\n".encode())
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "lanestitch"

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and scrapes come every few seconds, and would drown the log."""

    def _answer(self, status: HTTPStatus, body: bytes, content_type: str = _TEXT) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)
