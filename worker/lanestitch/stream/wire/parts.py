"""A trajectory or a reject that is too large for one message, as numbered parts.

Each part is a valid record, with a slice of every array and all the other fields. Concatenation joins them.
"""

from itertools import chain
from typing import Any

import numpy as np

from lanestitch.stream.records.public import BadRecord, Reason
from lanestitch.stream.wire.avro import Datum, schema
from lanestitch.stream.wire.encoding import NAMES, DecodeMessage, Result, decoded, from_datum, to_datum
from lanestitch.stream.wire.versions import RESULTS

_KEYS = {"trajectory": "id", "reject": "source"}
_SLICED = {
    "trajectory": ("fragment_ids", "links", "timestamp", "x_position", "y_position", "speed", "imputed"),
    "reject": ("payload",),
}


def split(record: Result, max_bytes: int) -> list[bytes]:
    """Parts of `max_bytes` at most, unless the names in one part alone come near to that."""
    name, datum = NAMES[type(record)], to_datum(record)
    parts = [schema(name).encode(datum)]
    count = len(parts[0]) // max_bytes
    # Beyond this, the names are what fills a part, and more parts only repeat them.
    most = max(8 * (count + 1), len(datum.get("fragment_ids", ())), len(datum.get("links", ())))
    while max(map(len, parts)) > max_bytes and count < most:
        count = min(count + 1 + (len(parts) > 1) * count // 4, most)
        parts = [schema(name).encode(_part(name, datum, number, count)) for number in range(count)]
    return parts


class Joiner:
    """Parts may come in any order, twice, and between those of other records."""

    def __init__(self, decode: DecodeMessage) -> None:
        self._decode = decode
        self._waiting: dict[tuple[str, str, int], dict[int, Datum]] = {}

    @property
    def incomplete(self) -> list[str]:
        """The trajectory ids and reject sources that still lack a part."""
        return [key for _, key, _ in self._waiting]

    @property
    def is_between_results(self) -> bool:
        """Whether a reader could resume here. Parts are sent in order, so one whose first is gone is never whole."""
        return not any(0 in parts for parts in self._waiting.values())

    def add(self, payload: bytes) -> Result | None:
        """The record that this message completes. Raises BadRecord if the message is not a result."""
        name, datum = decoded(payload, self._decode)
        if name not in RESULTS:
            raise BadRecord(Reason.UNDECODABLE, f"it is a {name}, which is not a result")
        number, count = datum["part"], datum["parts"]
        if not 0 <= number < count:
            raise BadRecord(Reason.INVALID, f"it is part {number} of {count}")
        if count > 1:
            key = name, datum[_KEYS[name]], count
            parts = self._waiting.setdefault(key, {})
            parts[number] = datum
            if len(parts) < count:
                return None
            del self._waiting[key]
            datum = datum | {field: _joined([parts[n][field] for n in range(count)]) for field in _SLICED[name]}
        return from_datum(name, datum)  # type: ignore[return-value]


def _part(name: str, datum: Datum, number: int, count: int) -> Datum:
    part = datum | {"part": number, "parts": count}
    for field in _SLICED[name]:
        size = len(datum[field])
        part[field] = datum[field][size * number // count : size * (number + 1) // count]
    return part


def _joined(slices: list[Any]) -> Any:
    if isinstance(slices[0], bytes):
        return b"".join(slices)
    return np.concatenate(slices) if isinstance(slices[0], np.ndarray) else list(chain.from_iterable(slices))
