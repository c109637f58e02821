"""What goes into lanestitch and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

DEFAULT_NAME = "default"
"""The corridor, and the segment, of a record that names none."""

DIRECTIONS = (1, -1)


@dataclass(slots=True, eq=False)
class Fragment:
    """One camera's track of one vehicle. Positions and sizes are in the unit of `Settings.units`."""

    id: str
    """A whole number is turned into text, here and in the other names."""
    timestamp: ArrayLike
    """Unix seconds. Datetimes, in UTC unless they have a zone, and time spans are turned into them."""
    x_position: ArrayLike
    """The rear centre, along the road."""
    y_position: ArrayLike
    """Across the road; any sign and origin."""
    direction: int
    """+1 when x rises with travel, -1 when it falls."""
    corridor: str = DEFAULT_NAME
    segment: str = DEFAULT_NAME
    camera: str | None = None
    length: float | None = None
    width: float | None = None
    height: float | None = None
    vehicle_class: str | None = None
    detection_confidence: float | None = None
    """From 0 to 1."""

    def __post_init__(self) -> None:
        if not (type(self.id) is type(self.corridor) is type(self.segment) is str):
            self.id, self.corridor, self.segment = map(_named, (self.id, self.corridor, self.segment))
        if type(self.camera) is not str or type(self.vehicle_class) is not str:
            self.camera, self.vehicle_class = _named(self.camera), _named(self.vehicle_class)
        self.timestamp = seconds_of(self.timestamp)


def _named(name: Any) -> Any:
    if name is None or isinstance(name, str | bool) or not isinstance(name, Real):
        return name
    return str(int(name)) if name % 1 == 0 else name  # type: ignore[call-overload]


def seconds_of(times: Any) -> Any:
    """Datetimes and time spans as an array of seconds. All else is returned as it is."""
    if type(times) is np.ndarray and times.dtype.kind == "f":
        return times
    values = as_array(times) if hasattr(times, "__array__") else times
    if isinstance(values, np.ndarray) and values.dtype.kind in "Mm":
        counts = values.astype(f"{values.dtype.kind}8[us]")
        return np.where(np.isnat(counts), np.nan, counts.view(np.int64) / 1e6)
    if isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim == 1):
        first = next((each for each in values if each is not None), None)
        if isinstance(first, datetime | timedelta | np.datetime64 | np.timedelta64):
            return np.array([_second(each) for each in values])
    return times


def as_array(column: Any) -> NDArray[Any]:
    """pandas' times with a zone come as UTC, where numpy alone would make an object of each."""
    return np.asarray(column, "M8[us]" if getattr(getattr(column, "dtype", None), "tz", None) else None)


def _second(time: Any) -> Any:
    if time is None or time != time:
        return np.nan
    if isinstance(time, datetime):
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    return time.total_seconds() if isinstance(time, timedelta) else seconds_of(np.array([time]))[0]


@dataclass(frozen=True, slots=True)
class ProgressMark:
    """A producer's promise: every fragment of this segment that ends after `time` starts at `oldest_open` or later."""

    time: float
    oldest_open: float
    direction: int
    corridor: str = DEFAULT_NAME
    segment: str = DEFAULT_NAME


@dataclass(frozen=True, slots=True)
class Roster:
    """The segments of one corridor, for each direction. It goes to every partition, before the fragments."""

    corridor: str
    segments: Mapping[int, tuple[str, ...]]


@dataclass(frozen=True, slots=True)
class Finish:
    """The end of a recording. It goes to every partition; a partition that sees the same `id` again ignores it."""

    id: str
    corridors: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Link:
    """Two consecutive fragments of a trajectory."""

    predecessor: str
    successor: str
    gap: float
    """Seconds from the predecessor's last sample to the successor's first; negative when they overlap."""
    confidence: float
    """The probability that the link is right, given its rivals."""


@dataclass(frozen=True, slots=True, eq=False)
class Trajectory:
    """One vehicle's passage along a corridor."""

    id: str
    corridor: str
    direction: int
    fragment_ids: tuple[str, ...]
    timestamp: NDArray[np.float64]
    x_position: NDArray[np.float64]
    y_position: NDArray[np.float64]
    speed: NDArray[np.float64]
    """Along the direction of travel, in units a second."""
    imputed: NDArray[np.bool_]
    """True where no camera saw the vehicle."""
    links: tuple[Link, ...] = ()
    length: float | None = None
    width: float | None = None
    height: float | None = None
    vehicle_class: str | None = None
    late: bool = False
    """One of its fragments came behind the watermark."""
    continues: str | None = None
    """The trajectory that holds this vehicle's earlier motion, when that was cut at the longest duration."""


class Reason(StrEnum):
    """Why a record is in no trajectory."""

    UNDECODABLE = "undecodable"
    INVALID = "invalid"
    OVER_LIMIT = "over_limit"
    DUPLICATE = "duplicate"
    TOO_LATE = "too_late"
    FUTURE = "future"
    FALSE_POSITIVE = "false_positive"


@dataclass(frozen=True, slots=True)
class Reject:
    """A record that is in no trajectory, with all that is needed to replay it."""

    reason: Reason
    detail: str
    source: str
    """Where it came from: `topic/partition@offset`, or `file:line`."""
    payload: bytes
    """The original bytes or, where those are gone, the fragment in Avro single-object encoding."""
    fragment_id: str | None = None
    corridor: str | None = None
    segment: str | None = None


class BadRecord(ValueError):
    """A record that must be rejected. The message is the reject's `detail`."""

    def __init__(self, reason: Reason, detail: str, fragment_id: str | None = None) -> None:
        super().__init__(detail)
        self.reason = reason
        self.fragment_id = fragment_id

    def __reduce__(self) -> tuple[Any, ...]:
        return BadRecord, (self.reason, str(self), self.fragment_id)


Input = Fragment | ProgressMark | Roster | Finish


class Arrival(NamedTuple):
    """One input record as a file or a topic delivered it."""

    record: Input | BadRecord
    source: str = ""
    payload: bytes | None = None
    """The original bytes, where the reader has them."""
