"""An Avro writer and a reader for each of our own schemas, as Python that is generated from it.

A worker writes and reads several small records for each piece, and fastavro takes three times as long to walk their
schemas. Nobody else's schema comes here: those go to `avro_reader`. Our unions are null and one type.
"""

import struct
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np

from lanestitch.stream.wire.avro_reader import IN_PLACE, read_long
from lanestitch.stream.wire.longs import LONGS, read_longs, write_longs

Lines = list[str]

_DOUBLE = struct.Struct("<d")
_PRIMITIVES = ("boolean", "int", "long", "double", "bytes", "string")


def writer(definition: Any) -> Callable[[Any, Callable[[bytes], object]], None]:
    """It passes the bytes of a datum to `put`, bit by bit.

    A record is a dictionary, or a tuple in the order of its fields. Arrays of numbers may be lists or numpy's.
    """
    body = ["field = 'fields'", *_block("try", _Generator().write(definition, "datum"))]
    body += _block("except Exception as fault", ["raise named(fault, field) from None"])
    return _defined("datum, put", body)  # type: ignore[no-any-return]


def reader(definition: Any) -> Callable[[bytes, int], tuple[Any, int]]:
    """From bytes and an offset, the datum there and the offset after it. Arrays are lists, each of one block."""
    return _defined("data, at", [*_Generator().read(definition, "datum"), "return datum, at"])  # type: ignore[no-any-return]


class _Generator:
    def __init__(self) -> None:
        self._named: dict[str, Any] = {}
        self._variables = (f"v{number}" for number in count())

    def write(self, schema: Any, value: str) -> Lines:
        (kind, schema), item = self._resolved(schema), next(self._variables)
        match kind:
            case "boolean":
                return [rf"put(b'\1' if {value} else b'\0')"]
            case "int" | "long":
                return [f"put(LONGS[{value}])"]
            case "double":
                return [f"put(pack_double({value}))"]
            case "string":
                return [f"{item} = {value}.encode()", *self.write("bytes", item)]
            case "bytes":
                return [f"put(LONGS[len({value})])", f"put({value})"]
            case "fixed":
                return [f"put({value})"]
            case "enum":
                return [f"put(LONGS[{tuple(schema['symbols'])}.index({value})])"]
            case "union":
                present = [r"put(b'\2')", *self.write(schema[1], value)]
                return [*_block(f"if {value} is None", [r"put(b'\0')"]), *_block("else", present)]
            case "record":
                items = [next(self._variables) for _ in schema["fields"]]
                by_name = "".join(f"{value}{_look_up(field)}, " for field in schema["fields"])
                lines = [f"{', '.join(items)}, = {value} if isinstance({value}, tuple) else ({by_name})"]
                for field, item in zip(schema["fields"], items, strict=True):
                    lines += [f"field = {field['name']!r}", *self.write(field["type"], item)]
                return lines
            case "array" if schema["items"] in tuple(IN_PLACE):
                return [f"put_numbers({value}, {schema['items']!r}, put)"]
            case "array" if schema["items"] == "long":
                items = [f"put(write_longs({value}))"]
            case "array":
                items = _block(f"for {item} in {value}", self.write(schema["items"], item))
            case _:
                entry = [*self.write("string", "key"), *self.write(schema["values"], item)]
                items = _block(f"for key, {item} in {value}.items()", entry)
        return [*_block(f"if len({value})", [f"put(LONGS[len({value})])", *items]), r"put(b'\0')"]

    def read(self, schema: Any, value: str) -> Lines:
        (kind, schema), item = self._resolved(schema), next(self._variables)
        match kind:
            case "boolean":
                return [f"{value} = data[at] != 0; at += 1"]
            case "int" | "long":
                return [*_LONG, f"{value} = size"]
            case "double":
                return [f"{value}, = unpack_double(data, at); at += 8"]
            case "string" | "bytes":
                return [*_SIZE, f"{value} = data[at : (at := at + size)]" + ".decode()" * (kind == "string")]
            case "fixed":
                return [f"{value} = data[at : (at := at + {schema['size']})]"]
            case "enum":
                return [*_SIZE, f"{value} = {tuple(schema['symbols'])}[size]"]
            case "union":
                return [
                    f"{value} = None",
                    *_block("if IS_PRESENT[data[(at := at + 1) - 1]]", self.read(schema[1], value)),
                ]
            case "record":
                fields = {field["name"]: (field["type"], next(self._variables)) for field in schema["fields"]}
                datum = ", ".join(f"{name!r}: {variable}" for name, (_, variable) in fields.items())
                return [*(line for field in fields.values() for line in self.read(*field)), f"{value} = {{{datum}}}"]
            case "array" if schema["items"] in ("long", "double"):
                empty, block = "[]", [f"{item}, at = read_{schema['items']}s(data, at, size)", f"{value} += {item}"]
            case "array":
                empty, block = "[]", _block(_EACH, [*self.read(schema["items"], item), f"{value}.append({item})"])
            case _:
                key = next(self._variables)
                entry = [*self.read("string", key), *self.read(schema["values"], item), f"{value}[{key}] = {item}"]
                empty, block = "{}", _block(_EACH, entry)
        return [f"{value} = {empty}", *_SIZE, *_block("while size", [*block, *_SIZE])]

    def _resolved(self, schema: Any) -> tuple[str, Any]:
        if isinstance(schema, list):
            assert schema[:-1] == ["null"]
            return "union", schema
        if schema in _PRIMITIVES:
            return schema, schema
        if isinstance(schema, str):
            schema = self._named[schema.rpartition(".")[2]]
        elif "name" in schema:
            self._named[schema["name"]] = schema
        return schema["type"], schema


# Most numbers are small and not negative, and take one byte.
_LONG = ["size = data[at]", "if size & 0x81: size, at = read_long(data, at)", "else: size >>= 1; at += 1"]
_SIZE = [line.replace("read_long", "read_size") for line in _LONG]
_EACH = "for _ in range(size)"


def _block(heading: str, body: Iterable[str]) -> Lines:
    return [f"{heading}:", *(f" {line}" for line in body)]


def _look_up(field: dict[str, Any]) -> str:
    if "default" not in field and not isinstance(field["type"], list):
        return f"[{field['name']!r}]"
    default = field.get("default")
    return f".get({field['name']!r}, {field['default'].encode('latin-1') if field['type'] == 'bytes' else default!r})"


def _named(fault: Exception, field: str) -> Exception:
    if isinstance(fault, MemoryError):
        return fault
    kind = next((kind for kind in (ValueError, OverflowError) if isinstance(fault, kind)), TypeError)
    return kind(f"{fault} is missing" if isinstance(fault, KeyError) else f"Avro cannot hold its {field}: {fault}")


def _read_size(data: bytes, at: int) -> tuple[int, int]:
    size, at = read_long(data, at)
    if not 0 <= size <= len(data) - at:
        raise IndexError
    return size, at


def _read_doubles(data: bytes, at: int, count: int) -> tuple[tuple[float, ...], int]:
    return struct.unpack_from(f"<{count}d", data, at), at + 8 * count


def _put_numbers(values: Any, kind: str, put: Callable[[bytes], object]) -> None:
    numbers = np.asarray(values, IN_PLACE[kind])
    if numbers.ndim != 1:
        raise ValueError(f"an array of numbers has {numbers.ndim} dimensions")
    if len(numbers):
        put(LONGS[len(numbers)])
        put(numbers.tobytes())
    put(b"\0")


def _defined(parameters: str, body: Lines) -> Any:
    names = {"LONGS": LONGS, "pack_double": _DOUBLE.pack, "put_numbers": _put_numbers, "read_size": _read_size}
    names |= {"IS_PRESENT": {0: False, 2: True}, "unpack_double": _DOUBLE.unpack_from, "read_long": read_long}
    names |= {"named": _named, "read_doubles": _read_doubles, "read_longs": read_longs, "write_longs": write_longs}
    exec("\n".join(_block(f"def generated({parameters})", body)), names)
    return names["generated"]
