"""Holds a worker's partitions back while the schema registry cannot answer."""

import contextlib
import logging
import time

from lanestitch.edges.kafka.clients.codec import Codec, RegistryUnavailable
from lanestitch.edges.kafka.clients.names import Names
from lanestitch.stream.records.public import BadRecord

_ASK_EVERY = 1.0

log = logging.getLogger(__name__)


class RegistryGate:
    """Closed until the results' schemas are registered, so that no outage ever meets half a result."""

    def __init__(self, codec: Codec, names: Names) -> None:
        self.is_open = False
        self._codec, self._names = codec, names
        self._next_try = 0.0
        self._held: bytes | None = None
        self._cause: str | None = None

    def close(self, outage: RegistryUnavailable, held: bytes | None) -> None:
        """`held` is the record that could not be decoded."""
        if self._cause != str(outage):
            log.warning("pauses, and will try again: %s", outage)
        self.is_open, self._held, self._cause = False, held, str(outage)
        self._next_try = time.monotonic() + _ASK_EVERY

    def try_to_open(self) -> bool:
        if self.is_open or time.monotonic() < self._next_try:
            return self.is_open
        try:
            self._codec.prepare_results(self._names.trajectories, self._names.rejects)
            with contextlib.suppress(BadRecord):
                self._codec.decode_input(self._held)
        except RegistryUnavailable as outage:
            self.close(outage, self._held)
            return False
        if self._cause:
            log.info("the schema registry answers again")
        self.is_open, self._held, self._cause = True, None, None
        return True
