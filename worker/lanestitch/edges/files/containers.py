"""Avro object container files. The blocks are framed here, as fastavro believes whatever size a file claims."""

import bz2
import contextlib
import hashlib
import io
import json
import lzma
import zlib
from collections.abc import Callable, Generator, Iterator
from typing import Any, BinaryIO

from lanestitch.edges.files.documents.conversion import check_version
from lanestitch.edges.files.documents.layouts import Beside, Record, Write, lossless_json
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.formats import Kind
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.io.source import AVRO_MAGIC, CHUNK, LONGEST_RECORD
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import HEADER_BYTES, Schema, header_of, schema, write_long
from lanestitch.stream.wire.avro_reader import Read, bounded_reader, read_long
from lanestitch.stream.wire.canonical import canonical

_SCHEMAS: dict[Kind, str] = {"fragments": "fragment", "trajectories": "trajectory", "rejects": "reject"}
_SYNC_BYTES = 16
_UNPACKERS: dict[str, Callable[[bytes, int], bytes]] = {
    "null": lambda packed, most: packed,
    "deflate": lambda packed, most: zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, most),
    "bzip2": lambda packed, most: bz2.BZ2Decompressor().decompress(packed, most),
    "xz": lambda packed, most: lzma.LZMADecompressor(memlimit=2 * most).decompress(packed, most),
    "snappy": lambda packed, most: _unsnapped(packed, most),
    "zstandard": lambda packed, most: arrow("zstandard").input_stream(memoryview(packed), "zstd").read(most),
}
_LONGEST_LONG = 10


@contextlib.contextmanager
def container_writer(file: BinaryIO, kind: Kind, flush: bool, more: Beside) -> Iterator[Write]:
    """Blocks are not compressed, and the sync marker is no random one: the same results are the same bytes."""
    layout, block = schema(_SCHEMAS[kind]), list[bytes]()
    if more:
        added = [{"name": name, "type": {"type": "array", "items": "double"}} for name in more]
        layout = Schema(json.dumps(layout.definition | {"fields": layout.definition["fields"] + added}))
    sync, held = hashlib.blake2b(layout.header, digest_size=_SYNC_BYTES).digest(), 0

    def write_block() -> None:
        nonlocal held
        if block:
            file.write(write_long(len(block)) + _with_size(b"".join(block)) + sync)
        block.clear()
        held = 0

    def write(record: Record, beside: Beside) -> None:
        nonlocal held
        payload = layout.encode(encoding.to_datum(record) | beside) if more else encoding.encode(record)
        if not payload.startswith(layout.header):
            raise TypeError(f"an Avro file of {kind} cannot hold a {type(record).__name__}")
        block.append(payload[HEADER_BYTES:])
        held += len(payload)
        if flush or held > CHUNK:
            write_block()

    metadata = map(_with_size, (b"avro.codec", b"null", b"avro.schema", layout.text.encode()))
    file.write(AVRO_MAGIC + write_long(2) + b"".join(metadata) + write_long(0) + sync)
    try:
        yield write
    finally:
        write_block()


def read_container(stream: io.BufferedReader, name: str) -> Generator[Found, None, None]:
    """Any schema will do whose fields have names that we know. A record's number stands for its line."""
    if stream.read(len(AVRO_MAGIC)) != AVRO_MAGIC:
        raise LanestitchError(f"{name} is not an Avro container: it does not start as one")
    number = 0
    try:
        metadata = _metadata(stream)
        codec = metadata.get("avro.codec", b"null").decode()
        if codec not in _UNPACKERS:
            known = ", ".join(_UNPACKERS)
            raise LanestitchError(f"{name} is compressed with {codec!r:.40}: write it with one of {known}")
        try:
            layout = canonical(metadata.get("avro.schema", b""))
            read, header = bounded_reader(layout), header_of(layout)
        except ValueError as fault:
            raise LanestitchError(f"{name}: its schema cannot be used: {fault}") from None
        current = header in {schema(each).header for each in encoding.NAMES.values()}
        ours = isinstance(layout, dict) and layout.get("name", "").startswith("lanestitch.")
        sync = _exactly(stream, _SYNC_BYTES)
        while stream.peek():
            count, packed = _long(stream), _sized(stream)
            if _exactly(stream, _SYNC_BYTES) != sync:
                raise ValueError("a block does not end in the file's marker")
            for datum, raw in _data(_unpacked(packed, codec), count, read):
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
    except (ValueError, zlib.error, lzma.LZMAError) as fault:
        raise LanestitchError(f"{name} is damaged, after {number} records: {fault}") from None


def _data(block: bytes, count: int, read: Read) -> Iterator[tuple[Any, bytes]]:
    if not 0 <= count <= len(block):
        raise ValueError(f"a block of {len(block)} bytes claims {count} records")
    end = 0
    for _ in range(count):
        start = end
        datum, end = read(block, start)
        yield datum, block[start:end]
    if end != len(block):
        raise ValueError("a block holds more than its records")


def _unpacked(packed: bytes, codec: str) -> bytes:
    try:
        block = _UNPACKERS[codec](packed, LONGEST_RECORD + 1)
    except OSError as fault:
        raise ValueError(fault) from None
    if len(block) > LONGEST_RECORD:
        raise ValueError(f"a block unpacks to more than the limit of {LONGEST_RECORD >> 20} MB")
    return block


def _unsnapped(packed: bytes, most: int) -> bytes:
    """It starts with its size, which unlike a long has no sign, and ends in a checksum."""
    signed = read_long(packed + bytes(1), 0)[0]
    if (size := (signed << 1) ^ (signed >> 63)) >= most:
        return bytes(most)
    block: bytes = arrow("snappy").decompress(packed[:-4], size, "snappy", asbytes=True)
    if zlib.crc32(block) != int.from_bytes(packed[-4:]):
        raise ValueError("a block fails its checksum")
    return block


def _metadata(stream: io.BufferedReader) -> dict[str, bytes]:
    metadata = {}
    while count := _long(stream):
        if count < 0:
            _long(stream)  # The size of the entries, for a reader that skips them.
        for _ in range(abs(count)):
            key = _sized(stream).decode()
            metadata[key] = _sized(stream)
    return metadata


def _sized(stream: io.BufferedReader) -> bytes:
    if not 0 <= (size := _long(stream)) <= LONGEST_RECORD:
        raise ValueError(f"a block claims {size} bytes, and the limit is {LONGEST_RECORD >> 20} MB")
    return _exactly(stream, size)


def _long(stream: io.BufferedReader) -> int:
    digits = _exactly(stream, 1)
    while digits[-1] > 127 and len(digits) < _LONGEST_LONG:
        digits += _exactly(stream, 1)
    return read_long(digits, 0)[0]


def _exactly(stream: io.BufferedReader, size: int) -> bytes:
    if len(content := stream.read(size)) < size:
        raise EOFError
    return content


def _with_size(content: bytes) -> bytes:
    return bytes(write_long(len(content))) + content
