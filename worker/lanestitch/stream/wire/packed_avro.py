"""Writes the array of schemas/packed_fragments.avsc.

Each fragment is written three times on its way, and fastavro takes four times as long, for the unions.
"""

import struct
from collections.abc import Iterable

from lanestitch.stream.records.pieces import PackedFragment
from lanestitch.stream.wire.avro import write_long

_TIMES = struct.Struct("<dd")
_NUMBER = struct.Struct("<d")
_NULL, _PRESENT = b"\0", b"\2"  # A union's branch.
_SHORT = [bytes(write_long(size)) for size in range(256)]


def write_array(fragments: Iterable[PackedFragment]) -> bytes:
    items = [
        b"".join(
            (
                _sized(name.encode()),
                _sized(samples),
                _TIMES.pack(start, end),
                _sized(source.encode()),
                b"\1" if late else b"\0",
                _text(camera),
                _number(length),
                _number(width),
                _number(height),
                _text(kind),
                _number(confidence),
            )
        )
        for name, samples, start, end, source, late, camera, length, width, height, kind, confidence in fragments
    ]
    return b"".join((write_long(len(items)), *items, b"\0" if items else b""))


def _sized(content: bytes) -> bytes:
    size = len(content)
    return (_SHORT[size] if size < len(_SHORT) else bytes(write_long(size))) + content


def _text(text: str | None) -> bytes:
    return _NULL if text is None else _PRESENT + _sized(text.encode())


def _number(number: float | None) -> bytes:
    return _NULL if number is None else _PRESENT + _NUMBER.pack(number)
