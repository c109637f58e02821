"""Read Avro that anyone may have written. Time and memory follow the bytes that are there, never a count in them.

fastavro believes a count, and makes a Python float of every double. Here numpy reads an array of doubles in place.
"""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

Read = Callable[[bytes, int], tuple[Any, int]]
"""From bytes and an offset, the value there and the offset after it."""

IN_PLACE: dict[str, np.dtype[Any]] = {"double": np.dtype("<f8"), "boolean": np.dtype("u1")}
"""Avro lays out an array of these as numpy does."""

_MOST_WEIGHTLESS = 32
"""Nulls and records take no bytes of their own, so only a limit bounds how many there are for each byte."""
_MOST_IN_RECORD = 1024

_FALSE_SIZE = "has a block whose size is not that of its items"

_FAULTS = (ValueError, IndexError, struct.error, RecursionError)


class Malformed(ValueError):
    """The bytes are not a value of the schema."""

    def __init__(self, fault: Exception, field: str = "", found: dict[str, Any] | None = None) -> None:
        inner = fault.path if isinstance(fault, Malformed) else ""
        self.path: str = f"{field}.{inner}".strip(".")[:100]
        self.cause: str = _cause(fault)
        self.found = found or {}
        """The fields of the outermost record that came before the fault."""
        super().__init__(f"{self.path or 'it'} {self.cause}")


def bounded_reader(schema: Any) -> Read:
    """`schema` is as `canonical` gives it. The reader raises Malformed.

    Values are as fastavro gives them, but for arrays of doubles and booleans, which are numpy arrays. Those of
    doubles are read-only.
    """
    read = _Compiler().compile(schema)

    def read_value(data: bytes, place: int) -> tuple[Any, int]:
        try:
            return read(data, place)
        except _FAULTS as fault:
            raise Malformed(fault) from None

    return read if isinstance(schema, dict) and schema["type"] == "record" else read_value


def read_long(data: bytes, place: int) -> tuple[int, int]:
    bits = data[place]
    if bits > 127:
        bits &= 127
        for shift in range(7, 70, 7):
            place += 1
            bits |= (data[place] & 127) << shift
            if data[place] < 128:
                break
        if bits >> 64 or data[place] > 127:
            raise ValueError("holds a number of more than 64 bits")
    return (bits >> 1) ^ -(bits & 1), place + 1


class _Compiler:
    def __init__(self) -> None:
        self._named: dict[str, Read] = {}
        self._weights: dict[str, tuple[int, int]] = {"null": (1, 0)}
        """Of a type: its values that take no bytes, and those that take some."""

    def compile(self, schema: Any) -> Read:
        if isinstance(schema, str):
            # A record may hold itself, and is not compiled yet when its name first comes up.
            return _PRIMITIVES.get(schema) or (lambda data, place: self._named[schema](data, place))
        if isinstance(schema, list):
            return _union([None if branch == "null" else self.compile(branch) for branch in schema])
        if schema["type"] == "array":
            items = schema["items"]
            return _in_place(items) if isinstance(items, str) and items in IN_PLACE else _array(self.compile(items))
        if schema["type"] == "map":
            return _map(self.compile(schema["values"]))
        if schema["type"] == "enum":
            read = _union([_constant(symbol) for symbol in schema["symbols"]])
        elif schema["type"] == "fixed":
            self._weights[schema["name"]] = (0, 1) if schema["size"] else (1, 0)
            read = _fixed(schema["size"])
        else:
            read = _record([(field["name"], self.compile(field["type"])) for field in schema["fields"]])
            self._weigh(schema)
        self._named[schema["name"]] = read
        return read

    def _weigh(self, record: dict[str, Any]) -> None:
        kinds = (field["type"] for field in record["fields"])
        names = (kind.get("name") if isinstance(kind, dict) else kind for kind in kinds)
        weights = [self._weights.get(name, (0, 1)) if isinstance(name, str) else (0, 1) for name in names]
        weightless, weighty = 1 + sum(each[0] for each in weights), sum(each[1] for each in weights)
        if weightless > (most := min(_MOST_WEIGHTLESS * max(weighty, 1), _MOST_IN_RECORD)):
            raise ValueError(f"{record['name']} holds over {most} nulls and nested records")
        self._weights[record["name"]] = weightless, weighty


def _record(fields: list[tuple[str, Read]]) -> Read:
    def read_record(data: bytes, place: int) -> tuple[Any, int]:
        datum: dict[str, Any] = {}
        try:
            for name, read in fields:
                datum[name], place = read(data, place)
        except _FAULTS as fault:
            raise Malformed(fault, name, datum) from None
        return datum, place

    return read_record


def _union(branches: list[Read | None]) -> Read:
    by_byte = {2 * index: branch for index, branch in enumerate(branches[:64])}

    def read_union(data: bytes, place: int) -> tuple[Any, int]:
        if data[place] in by_byte:
            read = by_byte[data[place]]
            place += 1
        else:
            index, place = read_long(data, place)
            if not 0 <= index < len(branches):
                raise ValueError(f"takes choice {index} of {len(branches)}")
            read = branches[index]
        return (None, place) if read is None else read(data, place)

    return read_union


def _block(data: bytes, place: int, item_bytes: int, allowance: int = 0) -> tuple[int, int, int | None]:
    """How many items the next block of an array or a map has, where they start and, if it says, where they end."""
    count, place = read_long(data, place)
    end = None
    if count < 0:
        size, place = read_long(data, place)
        count, end = -count, place + size
    if count * item_bytes > len(data) - place + allowance:
        raise ValueError(f"claims {count} items, and {len(data) - place} bytes remain")
    return count, place, end


def _in_place(items: str) -> Read:
    dtype = IN_PLACE[items]
    width = dtype.itemsize

    def read_numbers(data: bytes, place: int) -> tuple[Any, int]:
        count, place, claimed_end = _block(data, place, width)
        end = place + count * width
        if count and claimed_end is None and not data[end]:
            return np.frombuffer(data, dtype, count, place), end + 1
        joined = bytearray()
        while count:
            end = place + count * width
            if claimed_end not in (None, end):
                raise ValueError(_FALSE_SIZE)
            joined += data[place:end]
            count, place, claimed_end = _block(data, end, width)
        return np.frombuffer(bytes(joined), dtype), place

    def read_booleans(data: bytes, place: int) -> tuple[Any, int]:
        numbers, place = read_numbers(data, place)
        return numbers != 0, place

    return read_booleans if items == "boolean" else read_numbers


def _array(read: Read) -> Read:
    def read_array(data: bytes, start: int) -> tuple[Any, int]:
        items = []
        count, place, claimed_end = _block(data, start, 1, _MOST_WEIGHTLESS)
        while count:
            for _ in range(count):
                item, place = read(data, place)
                items.append(item)
            if claimed_end not in (None, place):
                raise ValueError(_FALSE_SIZE)
            if len(items) > place - start + _MOST_WEIGHTLESS:
                raise ValueError(f"claims {len(items)} items that take no bytes")
            count, place, claimed_end = _block(data, place, 1, _MOST_WEIGHTLESS)
        return items, place

    return read_array


def _map(read: Read) -> Read:
    def read_entry(data: bytes, place: int) -> tuple[Any, int]:
        key, place = _string(data, place)
        value, place = read(data, place)
        return (key, value), place

    read_entries = _array(read_entry)

    def read_map(data: bytes, place: int) -> tuple[Any, int]:
        entries, place = read_entries(data, place)
        return dict(entries), place

    return read_map


def _bytes(data: bytes, place: int) -> tuple[bytes, int]:
    size, place = read_long(data, place)
    if not 0 <= size <= len(data) - place:
        raise ValueError(f"claims {size} bytes, and {len(data) - place} remain")
    return data[place : place + size], place + size


def _string(data: bytes, place: int) -> tuple[str, int]:
    size = data[place]
    end = place + 1 + (size >> 1)
    if size & 0x81 or end > len(data):  # Not the usual short string, whose size is one byte.
        text, end = _bytes(data, place)
        return text.decode(), end
    return data[place + 1 : end].decode(), end


def _fixed(size: int) -> Read:
    def read_fixed(data: bytes, place: int) -> tuple[Any, int]:
        if place + size > len(data):
            raise IndexError
        return data[place : place + size], place + size

    return read_fixed


def _packed(layout: str) -> Read:
    unpack, size = struct.Struct(layout).unpack_from, struct.calcsize(layout)
    return lambda data, place: (unpack(data, place)[0], place + size)


def _constant(value: object) -> Read:
    return lambda data, place: (value, place)


def _cause(fault: Exception) -> str:
    if isinstance(fault, Malformed):
        return fault.cause
    if isinstance(fault, UnicodeDecodeError):
        return "is not UTF-8"
    if isinstance(fault, RecursionError):
        return "is nested too deeply"
    return str(fault) if isinstance(fault, ValueError) else "is cut short"


_PRIMITIVES: dict[str, Read] = {
    "null": _constant(None),
    "boolean": _packed("?"),
    "int": read_long,
    "long": read_long,
    "float": _packed("<f"),
    "double": _packed("<d"),
    "bytes": _bytes,
    "string": _string,
}
