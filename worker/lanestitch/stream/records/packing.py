"""A fragment's samples, packed to a fifth of their size. They are packed once, and cross the stages as they are.

Times are whole microseconds and positions whole ten-thousandths of their unit. The bytes are Avro longs (zigzag
varints): the sample count, then for each of t, x and y its first value, a divisor, and its second differences over
that divisor. Packed fragments can be concatenated.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lanestitch.association.jit import inner, kernel
from lanestitch.association.sightings.sifting import sightings
from lanestitch.association.solver.graph import Floats, Integers, Records
from lanestitch.stream.records.public import BadRecord, Fragment, Reason

LATEST_TIME = 9e9
"""Unix seconds in the year 2255, beyond which a double no longer holds microseconds."""

_FARTHEST = 1e9
_LONGEST = 86_400.0
_SCALES = (1e6, 1e4, 1e4)
_PACKED, _UNSORTED, _EMPTY, _OUT_OF_RANGE = range(4)


def pack(fragment: Fragment, max_samples: int) -> tuple[bytes, float, float]:
    """The packed samples and their first and last time. A sample with a NaN, or a repeated time, is dropped."""
    columns = (fragment.timestamp, fragment.x_position, fragment.y_position)
    try:
        samples = np.array(columns, np.float64)
    except (TypeError, ValueError, OverflowError):
        samples = np.empty(0)
    if samples.ndim != 2:
        sizes = [len(column) if isinstance(column, list | tuple | np.ndarray) else None for column in columns]
        if None in sizes or len(set(sizes)) == 1:
            raise BadRecord(Reason.INVALID, "timestamp, x_position and y_position must be arrays of numbers")
        raise BadRecord(Reason.INVALID, "timestamp, x_position and y_position have {}, {} and {} values".format(*sizes))
    if samples.shape[1] > max_samples:
        raise BadRecord(Reason.OVER_LIMIT, f"{samples.shape[1]} samples, and max_samples is {max_samples}")
    outcome, packed, start, end = _pack(samples)
    if outcome == _UNSORTED:
        outcome, packed, start, end = _pack(_by_time(samples))
    if outcome == _EMPTY:
        raise BadRecord(Reason.INVALID, "no sample has a time and a position")
    if outcome == _OUT_OF_RANGE:
        raise BadRecord(Reason.INVALID, _range_fault(samples))
    if end - start > _LONGEST:
        raise BadRecord(Reason.OVER_LIMIT, f"it lasts {end - start:.0f} s, and the limit is a day")
    return packed.tobytes(), start, end


def unpack_tracks(
    packed: bytes, counts: list[int], x_scale: float, y_scale: float, offsets: Records | None = None
) -> tuple[Floats, Integers]:
    """Like `unpack`, for the sightings of tracks that join `counts` fragments each, each track's sorted by time."""
    samples, sizes = sightings(*unpack(packed, x_scale, y_scale))
    if offsets is not None:
        correct(samples, sizes, offsets)
    if len(sizes) == len(counts):
        return samples, sizes
    ends = np.cumsum(sizes)[np.cumsum(counts) - 1]
    for low, high in pairwise([0, *ends.tolist()]):
        samples[:, low:high] = _by_time(samples[:, low:high])
    return samples, np.diff(ends, prepend=0)


def correct(samples: Floats, sizes: Integers, offsets: Records) -> None:
    """Take a row of `offsets` off the t, x and y of each track."""
    samples -= offsets.T.astype(np.float64).repeat(sizes, axis=1)


@kernel
def last_sighting(packed: bytes, x_scale: float, y_scale: float) -> float:
    """When a fragment's vehicle was last seen: before its last timestamp, if the tracker coasted."""
    samples, sizes = unpack(packed, x_scale, y_scale)
    return sightings(samples, sizes)[0][0, -1]  # type: ignore[no-any-return]


def _by_time(samples: Floats) -> Floats:
    return samples.take(np.argsort(samples[0], kind="stable"), axis=1)


def _range_fault(samples: Floats) -> str:
    if np.isinf(samples).any():
        return "a time or a position is infinite"
    if np.nanmax(np.abs(samples[0])) > LATEST_TIME:
        return f"timestamp {np.nanmax(np.abs(samples[0])):g} is not in Unix seconds (is it in milliseconds?)"
    return f"a position is further than {_FARTHEST:g} from the origin"


@kernel
def unpack(packed: bytes, x_scale: float, y_scale: float) -> tuple[Floats, Integers]:
    """Rows of t, x and y for one or more packed fragments, and the sample count of each."""
    sizes = np.empty(len(packed) // 7, np.int64)
    fragments = total = place = 0
    while place < len(packed):
        count, place = _read(packed, place)
        if count < 1 or count > len(packed) or fragments == len(sizes):
            raise ValueError("packed samples are corrupt")
        sizes[fragments] = count
        fragments += 1
        total += count
        place = _skip(packed, place, 3 * (count + 1))
    samples = np.empty((3, total))
    filled = place = 0
    for count in sizes[:fragments]:
        place = _read(packed, place)[1]
        for row, scale in enumerate((1.0, x_scale, y_scale)):
            value, place = _read(packed, place)
            divisor, place = _read(packed, place)
            step = 0
            samples[row, filled] = value / _SCALES[row] * scale
            for index in range(filled + 1, filled + count):
                change, place = _read(packed, place)
                step += change * divisor
                value += step
                samples[row, index] = value / _SCALES[row] * scale
        filled += count
    return samples, sizes[:fragments]


@kernel
def _pack(samples: Floats) -> tuple[int, NDArray[np.uint8], float, float]:
    whole = np.empty(samples.shape, np.int64)
    packed = np.empty(30 * (samples.shape[1] + 2), np.uint8)
    count = 0
    for index in range(samples.shape[1]):
        t, x, y = samples[0, index], samples[1, index], samples[2, index]
        if abs(t) > LATEST_TIME or abs(x) > _FARTHEST or abs(y) > _FARTHEST:
            return _OUT_OF_RANGE, packed, 0.0, 0.0
        if math.isnan(t + x + y):
            continue
        for row in range(3):
            whole[row, count] = round(samples[row, index] * _SCALES[row])
        if count and whole[0, count] < whole[0, count - 1]:
            return _UNSORTED, packed, 0.0, 0.0
        count += count == 0 or whole[0, count] > whole[0, count - 1]
    if count == 0:
        return _EMPTY, packed, 0.0, 0.0
    size = _write(packed, 0, count)
    for row in range(3):
        divisor = _common_step(whole[row, :count])
        size = _write(packed, _write(packed, size, whole[row, 0]), divisor)
        last_step = 0
        for index in range(1, count):
            step = round((whole[row, index] - whole[row, index - 1]) / divisor)
            size = _write(packed, size, step - last_step)
            last_step = step
    return _PACKED, packed[:size], whole[0, 0] / _SCALES[0], whole[0, count - 1] / _SCALES[0]


@inner
def _common_step(values: Integers) -> int:
    """The greatest number that divides every step. Steps fit a double, whose division is the quicker."""
    divisor = 0
    for index in range(1, len(values)):
        step = abs(values[index] - values[index - 1])
        if divisor == 0 or int(step / divisor) * divisor != step:
            while step:
                divisor, step = step, divisor % step
    return max(divisor, 1)


@inner
def _write(packed: NDArray[np.uint8], place: int, value: int) -> int:
    bits = (value << 1) ^ (value >> 63)
    while bits > 127:
        packed[place] = bits & 127 | 128
        bits >>= 7
        place += 1
    packed[place] = bits
    return place + 1


@inner
def _skip(packed: bytes, place: int, values: int) -> int:
    while values and place < len(packed):
        values -= packed[place] < 128
        place += 1
    return place


@inner
def _read(packed: bytes, place: int) -> tuple[int, int]:
    bits = shift = 0
    while place < len(packed) and shift < 63:
        byte = int(packed[place])
        bits |= (byte & 127) << shift
        place += 1
        if byte < 128:
            return (bits >> 1) ^ -(bits & 1), place
        shift += 7
    raise ValueError("packed samples are corrupt")
