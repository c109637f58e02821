"""Avro object container files. fastavro frames the blocks; it would unpack and decode them without limit."""

import bz2
import contextlib
import hashlib
import io
import json
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import fastavro

from lanestitch.edges.files.documents.conversion import check_version
from lanestitch.edges.files.documents.layouts import Beside, Record, Write, lossless_json
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.formats import Kind
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.io.source import AVRO_MAGIC, CHUNK, LONGEST_RECORD
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import HEADER_BYTES, Schema, header_of, schema
from lanestitch.stream.wire.avro_reader import Read, bounded_reader, read_long
from lanestitch.stream.wire.canonical import canonical

_SCHEMAS: dict[Kind, str] = {"fragments": "fragment", "trajectories": "trajectory", "rejects": "reject"}
_SYNC = {"type": "fixed", "name": "Sync", "size": 16}
_FRAMES = {"meta": {"type": "map", "values": "bytes"}, "sync": _SYNC}, {"count": "long", "data": "bytes", "sync": _SYNC}
_HEADER, _BLOCK = (
    fastavro.parse_schema({"type": "record", "name": "Frame", "fields": [{"name": k, "type": each[k]} for k in each]})
    for each in _FRAMES
)
_UNPACKERS: dict[str, Callable[[bytes, int], bytes]] = {
    "null": lambda packed, most: packed,
    "deflate": lambda packed, most: zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, most),
    "bzip2": lambda packed, most: bz2.BZ2Decompressor().decompress(packed, most),
    "xz": lambda packed, most: lzma.LZMADecompressor(memlimit=2 * most).decompress(packed, most),
    "snappy": lambda packed, most: _unsnapped(packed, most),
    "zstandard": lambda packed, most: arrow("zstandard").input_stream(memoryview(packed), "zstd").read(most),
}


@contextlib.contextmanager
def container_writer(file: BinaryIO, kind: Kind, flush: bool, more: Beside) -> Iterator[Write]:
    """Blocks are not compressed, and the sync marker is no random one: the same results are the same bytes."""
    layout, data = schema(_SCHEMAS[kind]), bytearray()
    if more:
        added = [{"name": name, "type": {"type": "array", "items": "double"}} for name in more]
        layout = Schema(json.dumps(layout.definition | {"fields": layout.definition["fields"] + added}))
    sync, count = hashlib.blake2b(layout.header, digest_size=16).digest(), 0

    def write_block() -> None:
        nonlocal count
        if count:
            fastavro.schemaless_writer(file, _BLOCK, {"count": count, "data": bytes(data), "sync": sync})
        count, data[:] = 0, b""

    def write(record: Record, beside: Beside) -> None:
        nonlocal count
        payload = layout.encode(encoding.to_datum(record) | beside) if more else encoding.encode(record)
        if not payload.startswith(layout.header):
            raise TypeError(f"an Avro file of {kind} cannot hold a {type(record).__name__}")
        data.extend(payload[HEADER_BYTES:])
        count += 1
        if flush or len(data) > CHUNK:
            write_block()

    file.write(AVRO_MAGIC)
    meta = {"avro.codec": b"null", "avro.schema": layout.text.encode()}
    fastavro.schemaless_writer(file, _HEADER, {"meta": meta, "sync": sync})
    try:
        yield write
    finally:
        write_block()


def read_container(stream: io.BufferedReader, name: str) -> Iterator[Found]:
    """Any schema will do whose fields have names that we know. A record's number stands for its line."""
    if stream.read(len(AVRO_MAGIC)) != AVRO_MAGIC:
        raise LanestitchError(f"{name} is not an Avro container: it does not start as one")
    number = 0
    try:
        head = _Bounded(stream).frame(_HEADER)
        if (codec := head["meta"].get("avro.codec", b"null").decode()) not in _UNPACKERS:
            known = ", ".join(_UNPACKERS)
            raise LanestitchError(f"{name} is compressed with {codec!r:.40}: write it with one of {known}")
        try:
            layout = canonical(head["meta"].get("avro.schema", b""))
            read, header = bounded_reader(layout), header_of(layout)
        except ValueError as fault:
            raise LanestitchError(f"{name}: its schema cannot be used: {fault}") from None
        current = header in {schema(each).header for each in encoding.NAMES.values()}
        ours = isinstance(layout, dict) and layout.get("name", "").startswith("lanestitch.")
        while stream.peek():
            if (block := _Bounded(stream).frame(_BLOCK))["sync"] != head["sync"]:
                raise ValueError("a block does not end in the file's marker")
            for datum, raw in _data(_UNPACKERS[codec](block["data"], LONGEST_RECORD + 1), block["count"], read):
                number += 1
                source = f"{name}:{number}"
                if not isinstance(datum, dict):
                    yield BadRecord(Reason.UNDECODABLE, "not an Avro record"), source, lossless_json(datum).encode()
                    continue
                if ours:
                    check_version(datum, source, "version")
                # Another schema's bytes are not kept: without it, they could not be replayed.
                yield datum, source, header + raw if current else None
    except EOFError:
        raise LanestitchError(f"{name} is truncated, after {number} records") from None
    except (ValueError, OSError, zlib.error, lzma.LZMAError) as fault:
        raise LanestitchError(f"{name} is damaged, after {number} records: {fault}") from None


def _data(block: bytes, count: int, read: Read) -> Iterator[tuple[Any, bytes]]:
    if len(block) > LONGEST_RECORD:
        raise ValueError(f"a block unpacks to more than the limit of {LONGEST_RECORD >> 20} MB")
    if not 0 <= count <= len(block):
        raise ValueError(f"a block of {len(block)} bytes claims {count} records")
    end = 0
    for _ in range(count):
        datum, end = read(block, start := end)
        yield datum, block[start:end]
    if end != len(block):
        raise ValueError("a block holds more than its records")


def _unsnapped(packed: bytes, most: int) -> bytes:
    """It starts with its size, which unlike a long has no sign, and ends in a checksum."""
    signed = read_long(packed + bytes(1), 0)[0]
    if (size := (signed << 1) ^ (signed >> 63)) >= most:
        return bytes(most)
    block: bytes = arrow("snappy").decompress(packed[:-4], size, "snappy", asbytes=True)
    if zlib.crc32(block) != int.from_bytes(packed[-4:]):
        raise ValueError("a block fails its checksum")
    return block


class _Bounded(NamedTuple):
    """fastavro believes whatever size a file claims."""

    stream: io.BufferedReader

    def frame(self, layout: Any) -> Any:
        return fastavro.schemaless_reader(self, layout)  # type: ignore[arg-type]

    def read(self, size: int) -> bytes:
        if not 0 <= size <= LONGEST_RECORD:
            raise ValueError(f"a block claims {size} bytes, and the limit is {LONGEST_RECORD >> 20} MB")
        if len(content := self.stream.read(size)) < size:
            raise EOFError
        return content
