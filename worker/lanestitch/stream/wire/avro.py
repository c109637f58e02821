"""The schemas in `schemas/`, and Avro's single-object encoding: C3 01, a fingerprint of the schema, the datum."""

import io
import json
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import fastavro
import numpy as np
from fastavro.schema import fingerprint

from lanestitch.stream.wire.avro_reader import IN_PLACE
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
        self.parsed = fastavro.parse_schema(self.definition)
        # numpy writes the arrays of samples, and fastavro each run of fields between them.
        self._runs: list[tuple[np.dtype[Any] | None, Any]] = []
        named: Datum = {}
        for items, fields in groupby(self.definition["fields"], _array_type):
            if items is None:
                run = self.definition | {"name": f"Run{len(self._runs)}", "fields": list(fields)}
                self._runs.append((None, fastavro.parse_schema(run, named)))
            else:
                self._runs += [(IN_PLACE[items], field["name"]) for field in fields]

    def encode(self, datum: Datum) -> bytes:
        """Raises TypeError, ValueError or OverflowError for a value that the schema cannot hold."""
        stream = io.BytesIO()
        stream.write(self.header)
        for dtype, run in self._runs:
            if dtype is None:
                fastavro.schemaless_writer(stream, run, datum)
                continue
            values = np.asarray(datum[run], dtype)
            if values.ndim != 1:
                raise ValueError(f"{run} must be an array of numbers")
            if len(values):
                stream.write(write_long(len(values)))
                stream.write(values.tobytes())
            stream.write(b"\0")
        return stream.getvalue()

    def decode(self, payload: bytes, reader: "Schema | None" = None) -> Datum:
        """For what lanestitch itself wrote. Raises ValueError on bad bytes, or on another schema's fingerprint."""
        if not payload.startswith(self.header):
            raise ValueError("its header is not that of this schema")
        stream = io.BytesIO(payload)
        stream.seek(HEADER_BYTES)
        resolved = None if reader is None or reader is self else reader.parsed
        try:
            datum: Datum = fastavro.schemaless_reader(stream, self.parsed, resolved)  # type: ignore[assignment]
        except (EOFError, IndexError, OverflowError):
            raise ValueError("it is cut short or corrupt") from None
        if stream.tell() != len(payload):
            raise ValueError("bytes follow its last field")
        return datum


@cache
def schema(name: str) -> Schema:
    return Schema((SCHEMAS / f"{name}.avsc").read_text(encoding="utf-8"))


def header_of(canonical_schema: Any) -> bytes:
    text = json.dumps(canonical_schema, separators=(",", ":"), ensure_ascii=False)
    return MARKER + bytes.fromhex(fingerprint(text, "CRC-64-AVRO"))


def write_long(number: int) -> bytearray:
    bits, encoded = (number << 1) ^ (number >> 63), bytearray()
    while bits > 127:
        encoded.append(bits & 127 | 128)
        bits >>= 7
    encoded.append(bits)
    return encoded


def _array_type(field: Datum) -> str | None:
    return next((items for items in IN_PLACE if field["type"] == {"type": "array", "items": items}), None)
