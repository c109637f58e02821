"""A value that was read with the writer's schema, as a value of ours."""

from typing import Any

import numpy as np

_ARRAYS: dict[str, type] = {"double": float, "boolean": bool}
_TAKEN: dict[str, dict[type, Any]] = {
    "boolean": {bool: bool},
    "int": {int: lambda number: int(np.int32(number))},
    "double": {float: float, int: float},
    "string": {str: str, bytes: bytes.decode},
    "bytes": {bytes: bytes, str: str.encode},
}
"""For each of our types, what may stand for it and how that is converted."""


def resolved(value: Any, ours: Any) -> Any:
    """`ours` is a type as our .avsc files write it. Raises ValueError if the value does not fit."""
    if isinstance(ours, list):  # Our unions are null and one type.
        return None if value is None else resolved(value, ours[-1])
    if isinstance(ours, str):
        try:
            return _TAKEN[ours][type(value)](value)
        except (KeyError, OverflowError):
            raise ValueError(f"it is no {ours}") from None
    if ours["type"] == "array" and isinstance(value, list | np.ndarray):
        items = [resolved(item, ours["items"]) for item in (value if isinstance(value, list) else value.tolist())]
        return np.array(items, _ARRAYS[ours["items"]]) if ours["items"] in tuple(_ARRAYS) else items
    if ours["type"] == "record" and isinstance(value, dict):
        return {field["name"]: _field(value, field) for field in ours["fields"]}
    raise ValueError(f"it is no {ours['type']}")


def _field(record: dict[str, Any], ours: dict[str, Any]) -> Any:
    if ours["name"] in record:
        return resolved(record[ours["name"]], ours["type"])
    if "default" not in ours:
        raise ValueError(f"it lacks {ours['name']}")
    return ours["default"]
