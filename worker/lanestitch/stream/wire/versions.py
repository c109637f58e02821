"""Read a public record that was written with any compatible version of its schema."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from itertools import combinations
from typing import Any

from lanestitch.stream.records.public import BadRecord, Reason
from lanestitch.stream.wire.avro import HEADER_BYTES, MARKER, Datum, header_of, schema
from lanestitch.stream.wire.avro_reader import Malformed, bounded_reader
from lanestitch.stream.wire.canonical import branch_of, canonical
from lanestitch.stream.wire.resolution import resolved

VERSION = 1
"""Of the public formats. It would rise only if a field changed its meaning."""

INPUTS = ("fragment", "progress_mark", "roster", "finish")
RESULTS = ("trajectory", "reject")

Decode = Callable[[bytes, int], tuple[str, Datum]]
"""From a message and the offset of its datum, the name of our schema and a datum of that. Raises ValueError."""

_CONTAINER = b"Obj\x01"
_SYNC_BYTES = 16
_LARGEST_SCHEMA = 100_000
_read_long = bounded_reader("long")
_read_metadata = bounded_reader({"type": "map", "values": "bytes"})


class OtherRecord(ValueError):
    """A schema is no version of any of ours."""


class Versions:
    """Finds the writer's schema of a message, with no registry."""

    def __init__(self, others: Iterable[Any] = ()) -> None:
        """`others` are canonical schemas. Raises ValueError as `decoder` does."""
        writers = [*others, *(schema(name).canonical for name in INPUTS + RESULTS)]
        self._known = {header_of(writer): decoder(writer) for writer in writers}

    def decode(self, payload: bytes) -> tuple[str, Datum]:
        header = payload[:HEADER_BYTES]
        if decode := self._known.get(header):
            return decode(payload, HEADER_BYTES)
        if header.startswith(_CONTAINER):
            return _decode_container(payload)
        if not header.startswith(MARKER) or len(header) < HEADER_BYTES:
            raise ValueError(_unframed(header))
        if header not in _shorter_versions():
            raise ValueError(f"its schema is unknown (fingerprint {header[2:].hex()}): put that in registry.schema_dir")
        self._known[header] = decoder(_shorter_versions()[header])
        return self.decode(payload)


def decoder(writer: Any) -> Decode:
    """Avro's schema resolution, from a canonical schema to ours of the same name. Raises ValueError if none can fit."""
    if isinstance(writer, list):
        return _union_decoder(writer)
    name = _our_name(writer)
    ours, read = schema(name), bounded_reader(writer)
    theirs = {field["name"]: field["type"] for field in writer["fields"]}
    absent = [field for field in ours.definition["fields"] if field["name"] not in theirs]
    if needed := [field["name"] for field in absent if "default" not in field]:
        raise ValueError(f"lacks {' and '.join(needed)}, which every {ours.definition['name']} must have")
    defaults = {field["name"]: field["default"] for field in absent}
    changed = {one["name"] for one in ours.canonical["fields"] if theirs.get(one["name"], one["type"]) != one["type"]}
    retyped = {field["name"]: field["type"] for field in ours.definition["fields"] if field["name"] in changed}

    def refusal(detail: str, datum: Datum) -> BadRecord:
        found = datum.get("id") if name == "fragment" else None
        return BadRecord(Reason.UNDECODABLE, detail, found if isinstance(found, str) else None)

    def decode(payload: bytes, start: int) -> tuple[str, Datum]:
        try:
            datum, end = read(payload, start)
        except Malformed as fault:
            raise refusal(str(fault), fault.found) from None
        if end != len(payload):
            raise refusal(f"{len(payload) - end} bytes follow its last field", datum)
        for field, kind in retyped.items():
            try:
                datum[field] = resolved(datum[field], kind)
            except ValueError:
                raise refusal(f"Avro cannot convert its {field} to our type", datum) from None
        if defaults:
            datum |= defaults
        if datum["version"] != VERSION:
            raise refusal(f"it has format version {datum['version']}, and this release reads {VERSION}", datum)
        return name, datum

    return decode


def foreign_decoder(text: str | bytes, references: Iterable[str] = ()) -> Decode:
    """For a schema that a message carries or names. The ValueError reads as a fault of that message."""
    with _of_its_schema():
        return decoder(canonical(text, references))


@contextmanager
def _of_its_schema() -> Iterator[None]:
    try:
        yield
    except ValueError as fault:
        raise ValueError(f"its schema {fault}") from None


_carried_decoder = lru_cache(maxsize=64)(foreign_decoder)


def _our_name(writer: Any) -> str:
    """As in Avro, the namespace need not match."""
    names = {schema(name).definition["name"]: name for name in INPUTS + RESULTS}
    theirs = writer["name"].rpartition(".")[2] if isinstance(writer, dict) and writer["type"] == "record" else None
    if theirs not in names:
        raise OtherRecord(f"is not a record named any of {', '.join(names)}")
    return names[theirs]


def _union_decoder(union: list[Any]) -> Decode:
    """A registry holds several kinds of record under one subject as a union of them."""

    @cache
    def branch(index: int) -> Decode:
        with _of_its_schema():
            return decoder(branch_of(union, index))

    def decode(payload: bytes, start: int) -> tuple[str, Datum]:
        index, start = _read_long(payload, start)
        if not 0 <= index < len(union):
            raise ValueError(f"it takes choice {index} of {len(union)}")
        return branch(index)(payload, start)

    return decode


@cache
def _shorter_versions() -> dict[bytes, Datum]:
    """Our input schemas less any of their optional fields, by header. A fingerprint tells them apart exactly."""
    versions = {}
    for ours in map(schema, INPUTS):
        optional = [field["name"] for field in ours.definition["fields"] if "default" in field]
        for count in range(1, len(optional) + 1):
            for absent in combinations(optional, count):
                writer = ours.canonical | {"fields": [f for f in ours.canonical["fields"] if f["name"] not in absent]}
                versions[header_of(writer)] = writer
    return versions


def _decode_container(payload: bytes) -> tuple[str, Datum]:
    """An object container file of one record carries its own schema."""
    metadata, place = _read_metadata(payload, len(_CONTAINER))
    if metadata.get("avro.codec", b"null") != b"null":
        raise ValueError("it is a compressed Avro container: use the null codec, and let Kafka compress")
    text, sync = metadata.get("avro.schema", b""), payload[place : place + _SYNC_BYTES]
    if len(text) > _LARGEST_SCHEMA:
        raise ValueError(f"its schema has {len(text)} bytes, and the limit is {_LARGEST_SCHEMA}")
    count, place = _read_long(payload, place + _SYNC_BYTES)
    size, place = _read_long(payload, place)
    if count != 1 or size < 0 or payload[place + size :] != sync:
        raise ValueError("it is an Avro container, but not of one whole record")
    return _carried_decoder(text)(payload[: place + size], place)


def _unframed(header: bytes) -> str:
    if not header:
        return "it is empty"
    if header[0] == 0 and len(header) > 5:
        return "it starts with a zero byte, as Schema Registry framing does, but registry.url is not set"
    if header.lstrip()[:1] in (b"{", b"["):
        return "it looks like JSON, and must be Avro in single-object encoding"
    return "it does not start with Avro's single-object header: C3 01 and a fingerprint of 8 bytes"
