"""The schemas in `schemas/`, and Avro's single-object encoding: C3 01, a fingerprint of the schema, the datum."""

import io
import json
import math
import struct
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, cast

import fastavro
from fastavro.schema import fingerprint

from lanestitch.stream.wire import generated
from lanestitch.stream.wire.canonical import canonical

Datum = dict[str, Any]

MARKER = b"\xc3\x01"
HEADER_BYTES = 10

_PACKAGE = Path(__file__).parents[2]
SCHEMAS = _PACKAGE / "schemas" if (_PACKAGE / "schemas").is_dir() else _PACKAGE.parents[1] / "schemas"
"""Inside the package in a wheel, and at the root of a checkout."""


class Schema:
    """One of our own record schemas."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.definition: Datum = json.loads(text)
        self.canonical: Datum = canonical(text)
        self.header = header_of(self.canonical)

    @cached_property
    def parsed(self) -> Any:
        return fastavro.parse_schema(self.definition)

    def encode(self, datum: Datum) -> bytes:
        """Raises TypeError, ValueError or OverflowError for a value that the schema cannot hold."""
        parts = [self.header]
        self._write(datum, parts.append)
        return b"".join(parts)

    def decode(self, payload: bytes, reader: "Schema | None" = None) -> Datum:
        """For what lanestitch itself wrote. Raises ValueError on bad bytes, or on another schema's fingerprint."""
        if not payload.startswith(self.header):
            raise ValueError("its header is not that of this schema")
        try:
            datum, end = self._read(payload, HEADER_BYTES)
        except (LookupError, ValueError, struct.error):
            end = math.inf
        if end != len(payload):
            raise ValueError("it is cut short or corrupt" if end > len(payload) else "bytes follow its last field")
        if reader is not None and reader is not self:
            datum = fastavro.schemaless_reader(io.BytesIO(payload[HEADER_BYTES:]), self.parsed, reader.parsed)
        return cast(Datum, datum)

    @cached_property
    def _write(self) -> Callable[[Datum, Callable[[bytes], object]], None]:
        return generated.writer(self.definition)

    @cached_property
    def _read(self) -> Callable[[bytes, int], tuple[Any, float]]:
        return generated.reader(self.definition)


@cache
def schema(name: str) -> Schema:
    return Schema((SCHEMAS / f"{name}.avsc").read_text(encoding="utf-8"))


def header_of(canonical_schema: Any) -> bytes:
    text = json.dumps(canonical_schema, separators=(",", ":"), ensure_ascii=False)
    return MARKER + bytes.fromhex(fingerprint(text, "CRC-64-AVRO"))
