"""The values in a record as their types, however JSON, MongoDB or a table spelled them."""

import functools
import math
import statistics
import struct
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.files.documents.cells import Ambiguous, Numbers, ticks_a_second
from lanestitch.stream.records.public import BadRecord, Fragment, Reason

Floats = NDArray[np.float64]

_WRAPPERS = frozenset({"$oid", "$numberDouble", "$numberInt", "$numberLong", "$numberDecimal"})
_NUMBERS = Numbers(".")


def samples_of(fragment: Fragment) -> tuple[Floats, Floats, Floats]:
    """Of a fragment from a reader, which always gives arrays."""
    return fragment.timestamp, fragment.x_position, fragment.y_position  # type: ignore[return-value]


def text_of(value: Any, field: str) -> str | None:
    """A name or an id. Of one given for each sample, the commonest."""
    if type(value) is str or value is None:
        return value
    value = _unwrapped(value)
    if isinstance(value, list) and field != "id":
        names = Counter(text_of(each, field) for each in value if each is not None and not isinstance(each, list))
        return names.most_common(1)[0][0] if names else None
    if isinstance(value, float):
        if abs(value) >= 2**53:  # Its last digits are gone, and two ids may have become one.
            raise BadRecord(Reason.INVALID, f"{field} is too long for a number: put it in quotes")
        return None if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise BadRecord(Reason.INVALID, f"{field} must be text, not {value!r:.40}")
    return str(value)


def number_of(value: Any, field: str) -> float:
    """NaN for a missing value."""
    value = _unwrapped(value)
    try:
        if isinstance(value, str) and "," not in value:  # A comma may be either kind of mark.
            return _NUMBERS.number(value)
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise BadRecord(Reason.INVALID, f"{field} has {value!r:.40} where a number should be") from None


def measure_of(value: Any, field: str) -> float | None:
    """A size or a confidence. Of one given for each sample, the median of those that are known."""
    if value is None or (type(value) is float and value > 0):
        return value
    values = numbers_of(value, field) if isinstance(value, list | np.ndarray) else np.array([number_of(value, field)])
    known: list[float] = values[values > 0].tolist()
    return statistics.median(known) if known else None


def flag_of(value: Any) -> bool:
    return value.strip().lower() in {"1", "1.0", "true", "yes"} if isinstance(value, str) else bool(value)


def numbers_of(values: Any, field: str) -> Floats:
    if type(values) is not list:
        if isinstance(values, np.ndarray):
            return values.astype(np.float64, copy=False)
        raise BadRecord(Reason.INVALID, f"{field} must be an array of numbers, not {values!r:.40}")
    try:
        return np.frombuffer(_packer(len(values))(*values))  # Twice as quick as np.array.
    except (struct.error, OverflowError):
        return np.array([number_of(value, field) for value in values])


def times_of(values: Any, per_second: float | None) -> Floats:
    """Unix seconds, from counts in any unit or from dates."""
    if type(values) is list and values and type(values[0]) not in (float, int):
        return np.array([time_of(value, per_second) for value in values])
    times = numbers_of(values, "timestamp")
    if per_second is None and len(values) and not values[0] < 1e11:
        per_second = ticks_a_second(np.fmax.reduce(times))
    return times / per_second if per_second else times


def time_of(value: Any, per_second: float | None) -> float:
    if isinstance(value, dict) and "$date" in value:
        value, per_second = value["$date"], 1e3
    if isinstance(value, str) and ":" in value:
        try:
            return _NUMBERS.time(value, per_second)
        except Ambiguous as doubt:
            raise BadRecord(Reason.INVALID, str(doubt)) from None
        except ValueError:
            raise BadRecord(Reason.INVALID, f"{value!r:.40} is not a time") from None
    count = number_of(value, "timestamp")
    return count / (per_second or ticks_a_second(count))


@functools.lru_cache(4096)
def _packer(count: int) -> Callable[..., bytes]:
    return struct.Struct(f"{count}d").pack


def _unwrapped(value: Any) -> Any:
    """MongoDB's exports wrap a value in an object that names its type."""
    if isinstance(value, dict) and len(value) == 1 and (key := next(iter(value))) in _WRAPPERS:
        return value[key]
    return value
