"""The worker's HTTP port: `/metrics`, `/healthz` and `/readyz`. Nothing on it changes state.

health, metrics = Health(config.http.stall_timeout), Metrics()
with serve(config.http, metrics, health):
    while running:
        health.beat()
        health.waiting_for = "a restore" if restoring else None
"""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from email.message import Message
from http import HTTPStatus

from prometheus_client.exposition import choose_encoder

from lanestitch.edges.config.sections import HttpSettings
from lanestitch.edges.serving import Answer, address_of, listen
from lanestitch.edges.telemetry.metrics import Metrics

DEFAULT_PORT = 9464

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
    probes = {"/healthz": health.why_unhealthy, "/readyz": health.why_unready}

    def answer(path: str, _: str, headers: Message) -> Answer:
        if path == "/metrics":
            encode, kind = choose_encoder(headers.get("Accept", ""))
            return Answer(encode(metrics.registry), kind)
        if path not in probes:
            return Answer(b"try /metrics, /healthz or /readyz\n", status=HTTPStatus.NOT_FOUND)
        if trouble := probes[path]():
            return Answer(f"{trouble}\n".encode(), status=HTTPStatus.SERVICE_UNAVAILABLE)
        return Answer(b"ok\n")

    with listen(settings.host, settings.port, DEFAULT_PORT, "http.host or --http-port").serving(answer) as port:
        log.info("serving %smetrics", address_of(settings.host, port), extra={"port": port})
        yield port
