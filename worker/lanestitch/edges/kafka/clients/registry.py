"""A Confluent Schema Registry, and its framing: a zero byte, a big-endian schema id of four bytes, the datum."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lanestitch.edges.config.sections import RegistrySettings
from lanestitch.errors import LanestitchError, SettingsError
from lanestitch.stream.wire.avro import Datum, schema
from lanestitch.stream.wire.versions import RESULTS, Decode, foreign_decoder

MAGIC = b"\0"
FRAME_BYTES = 5

_TIMEOUT = 3
"""Seconds. A request holds up the worker's poll loop."""
_REST = 1.0
"""Seconds after a failure in which we do not ask again, however many partitions wait."""
_LAG = 10.0
"""Seconds that one of the registry's nodes may take to learn of a schema that another has registered."""
_TRUST = 60.0
"""Seconds after an id proved unknown in which others are not waited for, so that stray bytes cannot stall a topic."""

_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA, _BAD_VERSION = 40401, 40402, 40403, 42202
_REFUSALS = (409, 40901, 42201)
"""The error codes for a schema that is incompatible, or invalid."""

_Version = tuple[str, int]
"""Subject and version."""


class RegistryUnavailable(LanestitchError):
    """The registry cannot answer now. Nothing is wrong with the record: pause, and try it again."""


class _Forbidden(RegistryUnavailable):
    """HTTP 403, which may be about us or about the one thing that we asked for."""


class Registry:
    """Each schema is asked for once. Every method may raise RegistryUnavailable."""

    def __init__(self, settings: RegistrySettings, clock: Callable[[], float] = time.monotonic) -> None:
        self._url, self._clock = settings.url, clock
        self._client = _client(settings)
        self._decoders: dict[bytes, Decode] = {}
        self._frames: dict[tuple[str, str], bytes] = {}
        self._failure = -math.inf, ""
        self._first_missed: dict[int, float] = {}
        self._last_unknown = -math.inf

    def decode(self, payload: bytes) -> tuple[str, Datum]:
        """Raises ValueError when the fault is the message's own."""
        frame = payload[:FRAME_BYTES]
        if frame not in self._decoders:
            number = int.from_bytes(frame[1:], "big", signed=True)
            if len(frame) < FRAME_BYTES or number < 0:
                raise ValueError("it starts with a zero byte, but no schema id follows")
            self._decoders[frame] = self._fetch(number)
        return self._decoders[frame](payload, FRAME_BYTES)

    def frame(self, topic: str, name: str) -> bytes:
        """What goes before a datum of our schema `name`. Raises LanestitchError if the registry refuses the schema."""
        if (topic, name) not in self._frames:
            # The fragments topic holds four kinds of record, which one subject cannot.
            subject = f"{topic}-value" if name in RESULTS else f"{topic}-{schema(name).canonical['name']}"
            self._frames[topic, name] = MAGIC + self._register(subject, name).to_bytes(4, "big")
        return self._frames[topic, name]

    def _fetch(self, number: int) -> Decode:
        found, references, lack = None, None, "is not in the registry"
        try:
            with self._asking(absent=(_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA, _BAD_VERSION)):
                found = self._client.get_schema(number)
                if not isinstance(found.schema_str, str):
                    raise TypeError("the answer holds no schema")
                lack = "refers to one that is not in the registry"
                references = self._references(found, {}, set()) if found.schema_type == "AVRO" else {}
        except _Forbidden:
            if not self._shows_our_own():
                raise
            lack += ", or registry.username may not read it"
        if found is None or references is None:
            raise self._unknown(number, lack)
        self._first_missed.pop(number, None)
        if found.schema_type != "AVRO":
            raise ValueError(f"its schema (id {number}) is {found.schema_type}, and must be Avro")
        return foreign_decoder(found.schema_str, references.values())

    def _references(self, user: Any, texts: dict[_Version, str], asked: set[_Version]) -> dict[_Version, str]:
        """The schemas that `user` refers to, each after those that it needs."""
        for reference in user.references:
            if (key := (reference.subject, reference.version)) not in asked:
                asked.add(key)
                found = self._client.get_version(*key, deleted=True).schema
                self._references(found, texts, asked)[key] = found.schema_str
        return texts

    def _shows_our_own(self) -> bool:
        """With ACLs, Redpanda answers 403 for an id that does not exist. One that does tells that from a lock-out."""
        if (frame := next(iter(self._frames.values()), None)) is None:
            return False
        self._failure = -math.inf, ""
        with self._asking():
            self._client.get_schema(int.from_bytes(frame[1:], "big"))
        return True

    def _unknown(self, number: int, lack: str) -> Exception:
        now = self._clock()
        if now - self._last_unknown > _TRUST and now - self._first_missed.setdefault(number, now) < _LAG:
            return RegistryUnavailable(f"the Schema Registry at {self._url} does not know schema id {number} yet")
        self._first_missed.clear()
        self._last_unknown = now
        return ValueError(f"its schema (id {number}) {lack}")

    def _register(self, subject: str, name: str) -> int:
        from confluent_kafka.schema_registry import Schema
        from confluent_kafka.schema_registry.error import SchemaRegistryError

        ours = Schema(schema(name).text)
        # Looking first lets a user who may only read work with schemas that an administrator registered.
        with self._asking(absent=(_NO_SUBJECT, _NO_SCHEMA)):
            return int(self._client.lookup_schema(subject, ours).schema_id)
        with self._asking():
            try:
                return int(self._client.register_schema(subject, ours))
            except SchemaRegistryError as fault:
                if fault.error_code not in _REFUSALS:
                    raise
                cause = fault.error_message
        raise LanestitchError(
            f"the Schema Registry at {self._url} refuses our schema for the subject {subject} ({cause!s:.300}): "
            "delete that subject, or use another kafka.prefix"
        )

    @contextmanager
    def _asking(self, absent: tuple[int, ...] = ()) -> Iterator[None]:
        """An error code in `absent` ends the block quietly. Only the registry's own codes are believed: a bare 404
        may come from a proxy in front of it."""
        when, message = self._failure
        if self._clock() - when < _REST:
            raise RegistryUnavailable(message)
        try:
            yield
        except Exception as fault:  # The client passes on whatever its HTTP library and its JSON parser raise.
            status, code = getattr(fault, "http_status_code", None), getattr(fault, "error_code", None)
            if code in absent:
                return
            who = f"the Schema Registry at {self._url}"
            if status in (401, 403):
                message = f"{who} refuses us (HTTP {status}): check registry.username, its password and its rights"
            else:
                message = f"{who} is unavailable: {str(fault) or type(fault).__name__:.300}"
            self._failure = self._clock(), message
            if status != 403:
                self._first_missed.clear()  # A node that has just come back may lag again.
            self._client.clear_caches()  # It keeps even an answer that was not the registry's.
            raise (_Forbidden if status == 403 else RegistryUnavailable)(message) from None


def _client(settings: RegistrySettings) -> Any:
    try:
        from confluent_kafka.schema_registry import SchemaRegistryClient
    except ImportError:
        raise SettingsError("registry.url is set, which needs an extra: pip install 'lanestitch[registry]'") from None
    properties: dict[str, Any] = {"url": settings.url, "timeout": _TIMEOUT, "max.retries": 0}
    if settings.username:
        properties["basic.auth.user.info"] = f"{settings.username}:{settings.password}"
    if settings.tls_ca_file:
        properties["ssl.ca.location"] = settings.tls_ca_file
    try:
        return SchemaRegistryClient(properties)
    except OSError:
        raise SettingsError(f"registry.tls_ca_file names {settings.tls_ca_file!r}, which is no PEM file") from None
