"""The internal formats, each with a version of its own.

`schemas/NAME.avsc` is the one that is written. Those of earlier releases are `schemas/earlier/NAME.1.avsc` and so on,
and Avro's resolution reads them as today's: a field that was added since takes its default.

To change a released one, copy it to `earlier/`, give each new field a default, and add golden bytes beside the old.
`commit.avsc` cannot change, as the first release's `export` reads it. At a release, keep its public names and its
topics in mid-traffic with `tests/upgrades/surface.py` and `capture.py`.
"""

from functools import cache

from lanestitch.errors import CheckpointError
from lanestitch.stream.wire.avro import HEADER_BYTES, SCHEMAS, Datum, Schema, schema

_ENVELOPE_BYTES = 2200  # Two names of the greatest length, and the numbers.


def write(name: str, datum: Datum) -> bytes:
    return schema(name).encode(datum | {"version": version_of(name)})


def in_parts(name: str, envelope: Datum, body: bytes, max_bytes: int) -> list[bytes]:
    """Messages of at most `max_bytes`, each with the envelope and a numbered part of the body."""
    room = max(max_bytes - _ENVELOPE_BYTES, max_bytes // 2)
    parts = [body[start : start + room] for start in range(0, len(body), room)]
    return [write(name, envelope | {"part": n, "parts": len(parts), "body": part}) for n, part in enumerate(parts)]


def read(name: str, payload: bytes) -> Datum:
    ours = schema(name)
    writer = ours if payload.startswith(ours.header) else _earlier(name).get(payload[:HEADER_BYTES], ours)
    try:
        datum = writer.decode(payload, ours)
    except ValueError as fault:
        raise CheckpointError(f"a {name} record is corrupt, or was written by a newer release ({fault})") from None
    if not 1 <= datum["version"] <= version_of(name):
        raise CheckpointError(f"a {name} record has format version {datum['version']}, from a newer release than this")
    return datum


@cache
def version_of(name: str) -> int:
    return 1 + len(list(SCHEMAS.glob(f"earlier/{name}.*.avsc")))


@cache
def _earlier(name: str) -> dict[bytes, Schema]:
    schemas = [schema(f"earlier/{name}.{version}") for version in range(1, version_of(name))]
    return {each.header: each for each in schemas}
