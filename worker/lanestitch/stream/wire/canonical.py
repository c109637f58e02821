"""Anyone's Avro schema in Parsing Canonical Form: all that decides the bytes, and no docs, defaults or logical types.

fastavro's parser is not used. It refuses a schema for a default or a logical type that reading never needs, and it
cannot parse a canonical form again, where a name without a dot is in no namespace.
"""

import json
from collections.abc import Iterable
from functools import partial
from typing import Any

_Named = dict[str, Any]
"""Each record, enum and fixed, by its full name."""

_DEEPEST = 100
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_BUILT_IN = (*_PRIMITIVES, "record", "error", "enum", "fixed", "array", "map", "union", "error_union", "request")
_CONTENT = {"array": "items", "map": "values"}


def canonical(text: str | bytes, references: Iterable[str] = ()) -> Any:
    """With the types that it takes from `references` written in. Raises ValueError."""
    named: _Named = {}
    try:
        parsed = [_parsed(json.loads(one), "", named) for one in (*references, text)]
        return _written_out(parsed[-1], named, set())
    except KeyError as fault:
        raise ValueError(f"is not an Avro schema (a type or a field lacks {fault})") from None
    except (ValueError, TypeError, RecursionError) as fault:
        raise ValueError(f"is not an Avro schema ({fault!s:.200})") from None


def branch_of(union: list[Any], index: int) -> Any:
    """One of a canonical union, with the types that it takes from the others written in."""
    named: _Named = {}
    return _written_out(_parsed(union, None, named)[index], named, set())


def _parsed(kind: Any, namespace: str | None, named: _Named) -> Any:
    """With every named type moved to `named`. `namespace` is None where all names are full ones."""
    if isinstance(kind, list):
        return [_parsed(branch, namespace, named) for branch in kind]
    if isinstance(kind, str):
        for name in kind if kind in _PRIMITIVES else _full_name(kind, namespace), kind:
            if name in _PRIMITIVES or name in named:
                return name
        raise ValueError(f"the type {kind!r} is not defined")
    if not isinstance(kind, dict):
        raise ValueError(f"{kind!r} is no type")
    if kind["type"] in ("array", "map"):
        content = _CONTENT[kind["type"]]
        return {"type": kind["type"], content: _parsed(kind[content], namespace, named)}
    if kind["type"] in ("record", "error", "enum", "fixed"):
        return _defined(kind, namespace, named)
    return _parsed(kind["type"], namespace, named)


def _defined(kind: dict[str, Any], namespace: str | None, named: _Named) -> str:
    name = _full_name(kind["name"], namespace if kind.get("namespace") is None else kind["namespace"])
    if name in _BUILT_IN:
        raise ValueError(f"a type of its own is named {name!r}")
    earlier, named[name] = named.get(name), None  # A record may hold itself.
    own: dict[str, Any]
    if kind["type"] == "enum":
        own = {"type": "enum", "symbols": [*map(_name, kind["symbols"])]}
    elif kind["type"] == "fixed":
        if type(kind["size"]) is not int or kind["size"] < 0:
            raise ValueError(f"{name} has size {kind['size']!r}")
        own = {"type": "fixed", "size": kind["size"]}
    else:
        parse = partial(_parsed, namespace=None if namespace is None else name.rpartition(".")[0], named=named)
        fields = [{"name": _name(field["name"]), "type": parse(field["type"])} for field in kind["fields"]]
        own = {"type": "record", "fields": fields}
    definition = {"name": name} | own
    if any(other not in (None, definition) for other in (earlier, named[name])):
        raise ValueError(f"two types are named {name!r}")
    named[name] = definition
    return name


def _written_out(kind: Any, named: _Named, seen: set[str], depth: int = 0) -> Any:
    """With each named type defined where it first comes up."""
    if depth > _DEEPEST:
        raise ValueError("it is nested too deeply")
    write_out = partial(_written_out, named=named, seen=seen, depth=depth + 1)
    if isinstance(kind, list):
        return [*map(write_out, kind)]
    if isinstance(kind, dict):
        return kind | {_CONTENT[kind["type"]]: write_out(kind[_CONTENT[kind["type"]]])}
    if kind in _PRIMITIVES or kind in seen:
        return kind
    seen.add(kind)
    if named[kind]["type"] != "record":
        return named[kind]
    return named[kind] | {"fields": [field | {"type": write_out(field["type"])} for field in named[kind]["fields"]]}


def _full_name(name: object, namespace: str | None) -> str:
    text = _name(name)
    return f"{namespace}.{text}" if namespace and "." not in text else text.removeprefix(".")


def _name(name: object) -> str:
    if not isinstance(name, str):
        raise ValueError(f"{name!r} is no name")
    return name
