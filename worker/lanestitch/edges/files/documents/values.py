"""The values in a record as their types, however JSON, MongoDB or a table spelled them."""

import functools
import math
import statistics
import struct
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from lanestitch.edges.files.documents.cells import Ambiguous, Numbers, in_seconds, is_dated, ticks_a_second
from lanestitch.edges.roads.given import Floats
from lanestitch.stream.records.public import BadRecord, Reason, seconds_of

_WRAPPERS = frozenset({"$oid", "$numberDouble", "$numberInt", "$numberLong", "$numberDecimal"})
_NUMBERS = Numbers(".")


def text_of(value: Any, field: str) -> str | None:
    """A name or an id. Of one given for each sample, the commonest."""
    if type(value) is str or value is None:
        return value
    if isinstance(value := unwrapped(value), list) and field != "id":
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
    value = unwrapped(value)
    try:
        if isinstance(value, str) and "," not in value:  # A comma may be either kind of mark.
            return _NUMBERS.number(value)
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise BadRecord(Reason.INVALID, f"{field} has {value!r:.40} where a number should be") from None


def measure_of(value: Any, field: str) -> float | None:
    """A size or a confidence. Of one given for each sample, the median of those that are known."""
    if value is None or type(value) is float:
        return value if value and value > 0 else None
    values = numbers_of(value, field) if isinstance(value, list | np.ndarray) else np.array([number_of(value, field)])
    known: list[float] = values[values > 0].tolist()
    return statistics.median(known) if known else None


def flag_of(value: Any) -> bool:
    return value.strip().lower() in {"1", "1.0", "true", "yes"} if isinstance(value, str) else bool(value)


def numbers_of(values: Any, field: str) -> Floats:
    if type(values) is not list:
        if (array := np.asarray(values)).ndim != 1:
            raise BadRecord(Reason.INVALID, f"{field} must be an array of numbers, not {values!r:.40}")
        if array.dtype.kind in "biuf":
            return array.astype(np.float64, copy=False)
        values = array.tolist()
    try:
        return np.frombuffer(_packer(len(values))(*values))  # Twice as quick as np.array.
    except (struct.error, OverflowError):
        return np.array([number_of(value, field) for value in values])


def times_of(values: Any, unit: str | None) -> Floats:
    """Unix seconds, from counts in any unit or from dates."""
    if not (type(values) is list and values and type(values[0]) in (float, int)):
        if (seconds := seconds_of(values)) is not values:
            return np.asarray(seconds, float)
        if type(values) is list:
            return np.array([time_of(value, unit) for value in values])
    times = numbers_of(values, "timestamp")
    if unit is None and len(times) and not times.item(0) < 1e11 > times.item(-1):
        return times / ticks_a_second(np.fmax.reduce(times))
    return times if unit in (None, "s") else in_seconds(times, unit or "s")


def time_of(value: Any, unit: str | None) -> float:
    if isinstance(value, dict) and "$date" in value:
        value, unit = value["$date"], "ms"
    if isinstance(value, str) and is_dated(value):
        try:
            return _NUMBERS.time(value)
        except Ambiguous as doubt:
            raise BadRecord(Reason.INVALID, str(doubt)) from None
        except ValueError:
            raise BadRecord(Reason.INVALID, f"{value!r:.40} is not a time") from None
    count = number_of(value, "timestamp")
    return float(in_seconds(count, unit)) if unit else count / ticks_a_second(count)


@functools.lru_cache(4096)
def _packer(count: int) -> Callable[..., bytes]:
    return struct.Struct(f"{count}d").pack


def unwrapped(value: Any) -> Any:
    """MongoDB's exports wrap a value in an object that names its type, and numpy has types of its own."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict) and len(value) == 1 and (key := next(iter(value))) in _WRAPPERS:
        return value[key]
    return value
