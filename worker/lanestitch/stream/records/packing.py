"""A fragment's samples, packed to a fifth of their size. They are packed once, and cross the stages as they are.

Times are whole microseconds and positions whole ten-thousandths of their unit. The bytes are Avro longs (zigzag
varints): the sample count, then for each of t, x and y its first value, a divisor, and its second differences over
that divisor. Packed fragments can be concatenated.
"""

import math

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from lanestitch.association.jit import inner, kernel
from lanestitch.association.sightings.sifting import sightings
from lanestitch.association.solver.graph import Floats, Integers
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
        outcome, packed, start, end = _pack(samples.take(np.argsort(samples[0], kind="stable"), axis=1))
    if outcome == _EMPTY:
        raise BadRecord(Reason.INVALID, "no sample has a time and a position")
    if outcome == _OUT_OF_RANGE:
        raise BadRecord(Reason.INVALID, _range_fault(samples))
    if end - start > _LONGEST:
        raise BadRecord(Reason.OVER_LIMIT, f"it lasts {end - start:.0f} s, and the limit is a day")
    return packed.tobytes(), start, end


@kernel
def unpack_tracks(
    packed: bytes, counts: Integers, x_scale: float, y_scale: float, offsets: Floats
) -> tuple[Floats, Integers]:
    """Like `unpack`, for the sightings of tracks that join `counts` fragments each, each track's sorted by time.

    `offsets` has a row to take off each fragment, or none at all.
    """
    samples, sizes = unpack(packed, x_scale, y_scale)
    samples, sizes = sightings(samples, sizes)
    correct(samples, sizes, offsets)
    totals, spare, fragment, end = np.empty(len(counts), np.int64), np.empty(samples.shape), 0, 0
    for track in range(len(counts)):
        begin = end
        for size in sizes[fragment : fragment + counts[track]]:
            _merge(samples, begin, end, end + size, spare)
            end += size
        totals[track], fragment = end - begin, fragment + counts[track]
    return samples, totals


@kernel
def correct(samples: Floats, sizes: Integers, offsets: Floats) -> None:
    """Take a row of `offsets` off the t, x and y of each track."""
    for row in range(3):
        values = samples[row]
        for track in range(len(offsets)):
            offset = offsets[track, row]
            for at in range(sizes[track]):
                values[at] -= offset
            values = values[sizes[track] :]


@kernel
def last_sighting(packed: bytes, x_scale: float, y_scale: float) -> float:
    """When a fragment's vehicle was last seen: before its last timestamp, if the tracker coasted."""
    samples, sizes = unpack(packed, x_scale, y_scale)
    return sightings(samples, sizes)[0][0, -1]  # type: ignore[no-any-return]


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
            values, step, whole = samples[row, filled : filled + count], 0, _SCALES[row]
            values[0] = value / whole * scale
            for index in range(1, count):
                change, place = _read(packed, place)
                step += change * divisor
                value += step
                values[unsigned(index)] = value / whole * scale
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
    """Each value takes a byte at least, so that many bytes can be counted at once."""
    while values:
        if place + values > len(packed):
            raise ValueError("packed samples are corrupt")
        ends = 0
        for at in range(place, place + values):
            ends += packed[unsigned(at)] < 128
        place, values = place + values, values - ends
    return place


@inner
def _read(packed: bytes, place: int) -> tuple[int, int]:
    bits = shift = 0
    while place < len(packed):
        byte = int(packed[unsigned(place)])
        bits |= (byte & 127) << (shift & 63)
        place, shift = place + 1, shift + 7
        if byte < 128:
            break
    return (bits >> 1) ^ -(bits & 1), place


@inner
def _merge(samples: Floats, begin: int, middle: int, end: int, spare: Floats) -> None:
    """Make one run of the two that meet at `middle`, each in order of time. At a tie the earlier run's comes first."""
    t, low = samples[0], middle
    while low > begin and t[low - 1] > t[middle]:
        low -= 1
    for row in range(3):
        for at in range(low, middle):
            spare[row, at] = samples[row, at]
    early, late = low, middle
    while early < middle:
        at, is_late = early + late - middle, late < end and t[late] < spare[0, early]
        for row in range(3):
            samples[row, at] = samples[row, late] if is_late else spare[row, early]
        early, late = early + (not is_late), late + is_late
