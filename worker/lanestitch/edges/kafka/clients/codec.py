"""Records to and from the values of Kafka messages."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.registry import FRAME_BYTES, MAGIC, Registry, RegistryUnavailable
from lanestitch.errors import SettingsError
from lanestitch.stream.records.public import BadRecord, Input, Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import HEADER_BYTES, Datum
from lanestitch.stream.wire.canonical import canonical
from lanestitch.stream.wire.parts import Joiner, split
from lanestitch.stream.wire.versions import OtherRecord, Versions, decoder

__all__ = ["Codec", "RegistryUnavailable", "despite_outages"]

_Decoded = TypeVar("_Decoded")

_ASK_REGISTRY_EVERY = 1.0
_LOG_EVERY = 60.0
_MOST_LOGGED = 20

log = logging.getLogger(__name__)


class Codec:
    """Writes single-object encoding or, with a registry, its framing. Reads both.

    With a registry, any call may raise RegistryUnavailable. It has then changed nothing, and can be made again.
    """

    def __init__(self, config: Config) -> None:
        self._kafka = config.kafka
        self._registry = Registry(config.registry) if config.registry.url else None
        self._versions = Versions(_schemas_in(config.registry.schema_dir) if config.registry.schema_dir else ())
        self._logged: set[tuple[bytes, str]] = set()
        self._logged_since = time.monotonic()

    def decode_input(self, payload: bytes | None, source: str = "") -> Input:
        """Raises BadRecord. None is the value of a tombstone. With a `source`, trouble with a schema id is logged."""
        payload = payload or b""
        if len(payload) > (limit := self._kafka.max_record_bytes):
            raise BadRecord(Reason.OVER_LIMIT, f"{len(payload)} bytes, and max_record_bytes is {limit}")
        try:
            return encoding.decode_input(payload, self._decode)
        except (BadRecord, RegistryUnavailable) as fault:
            if source and self._registry and payload.startswith(MAGIC):
                self._log_once(payload[:FRAME_BYTES], source, fault)
            raise

    def encode_input(self, topic: str, record: Input) -> bytes:
        return self._framed(topic, record, encoding.encode(record))

    def prepare_results(self, trajectories_topic: str, rejects_topic: str) -> None:
        """Once this has returned, `encode_result` for these topics never needs the registry."""
        if self._registry:
            self._registry.frame(trajectories_topic, "trajectory")
            self._registry.frame(rejects_topic, "reject")

    def encode_result(self, topic: str, record: encoding.Result) -> list[bytes]:
        """One message, or numbered parts. Send them to one partition."""
        return [self._framed(topic, record, part) for part in split(record, self._kafka.max_message_bytes)]

    def result_reader(self) -> Joiner:
        return Joiner(self._decode)

    def _log_once(self, frame: bytes, source: str, fault: Exception) -> None:
        """For each id and outcome in a minute, and only so many: stray bytes may name any id."""
        if time.monotonic() - self._logged_since > _LOG_EVERY:
            self._logged, self._logged_since = set(), time.monotonic()
        outcome = "is rejected" if isinstance(fault, BadRecord) else "waits"
        if (frame, outcome) not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add((frame, outcome))
            log.warning("%s, of schema id %d, %s: %s", source, int.from_bytes(frame[1:], "big"), outcome, fault)

    def _decode(self, payload: bytes) -> tuple[str, Datum]:
        if self._registry and payload.startswith(MAGIC):
            return self._registry.decode(payload)
        return self._versions.decode(payload)

    def _framed(self, topic: str, record: encoding.Record, single_object: bytes) -> bytes:
        if self._registry is None:
            return single_object
        return self._registry.frame(topic, encoding.NAMES[type(record)]) + single_object[HEADER_BYTES:]


def despite_outages(decode: Callable[[bytes], _Decoded], payload: bytes) -> _Decoded:
    """For a command that may wait for the registry."""
    while True:
        try:
            return decode(payload)
        except RegistryUnavailable as outage:
            log.warning("pauses until the schema registry answers: %s", outage)
            time.sleep(_ASK_REGISTRY_EVERY)


def _schemas_in(folder: str) -> list[Any]:
    if not Path(folder).is_dir():
        raise SettingsError(f"registry.schema_dir names {folder!r}, which is not a folder")
    writers = []
    for path in sorted(Path(folder).rglob("*.avsc")):
        try:
            writer = canonical(path.read_bytes())
            decoder(writer)
            writers.append(writer)
        except OtherRecord as fault:
            log.warning("registry.schema_dir: %s is ignored: it %s", path, fault)
        except OSError as fault:
            raise SettingsError(f"registry.schema_dir: {path} cannot be read ({fault.strerror})") from None
        except ValueError as fault:
            raise SettingsError(f"registry.schema_dir: {path} {fault}") from None
    return writers
