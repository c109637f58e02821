"""Finds where the samples clearly show what ordinary driving rules out: hard braking, or going backwards.

The evidence is speeds within a fragment, which no camera's offset or clock can feign, under a running median, which
ignores a spike and a track that jumps to another vehicle.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lanestitch.association.jit import kernel
from lanestitch.association.solver.graph import Floats, Integers

ORDINARY_ACCELERATION = 9.5
"""Feet a second squared. It leaves room under 10 for the rounding of what is published."""
TYRES_ACCELERATION = 31.5
"""The same, under the 32 that is 1 g."""

LEAST_REVERSAL = 6.0
"""Feet. A standing vehicle's box drifts less."""

_BLOCK = 0.5  # Seconds of samples that give one place.
_SPEED_DOUBT = 5.0  # Feet a second that a change of speed must have to spare, for each foot of noise.
_REVERSAL_DOUBT = 10.0  # Standard deviations of the noise.
_MARGIN = 2.0  # Knots on either side of a manoeuvre that share in its freedom.
_WINDOWS = (2, 3, 4, 6)  # In speeds.


class Manoeuvres(NamedTuple):
    """Which rises of a spline belong to each."""

    hard: NDArray[np.bool_]
    backwards: NDArray[np.bool_]


def manoeuvres(t: Floats, values: Floats, edges: Integers, noise: float, free: Floats, spacing: float) -> Manoeuvres:
    """`free` is the coefficients of a fit without limits, whose knots are `spacing` apart from time 0."""
    lone = np.diff(edges) == 1  # Lone samples have no speed, so a run of them counts as one fragment.
    speeds = _speeds(t, values, np.delete(edges, 1 + np.flatnonzero(lone[:-1] & lone[1:])))
    time, speed, seconds, fragment = speeds[np.argsort(speeds[:, 0], kind="stable")].T
    if len(speed) >= 3:
        reach = 2 if len(speed) >= 5 else 1
        speed = np.sort(sliding_window_view(_extended(speed, reach), 2 * reach + 1))[:, reach]
    moments = (np.arange(len(free) - 1) - 0.5) * spacing

    def rises(begin: float, end: float) -> slice:
        return slice(*moments.searchsorted((begin - _MARGIN * spacing, end + _MARGIN * spacing)).tolist())

    found = Manoeuvres(np.zeros(len(moments), np.bool_), np.zeros(len(moments), np.bool_))
    for begin, end in _hard(time, speed, fragment, _SPEED_DOUBT * noise):
        found.hard[rises(begin, end)] = True
    least = max(LEAST_REVERSAL, _REVERSAL_DOUBT * noise)
    for top, bottom in _falls(np.append(0, (speed * seconds).cumsum()), least):
        spell = rises(time[top] - seconds[top], time[bottom - 1] + seconds[bottom - 1])
        # Over a long standstill the speeds' errors add up, so the places must agree.
        found.backwards[spell] |= any(_falls(free[spell.start : spell.stop + 1], least))
    return found


def _extended(speed: Floats, reach: int) -> Floats:
    """Beyond each end stands its third speed, which a jump between the outermost samples cannot have touched."""
    return np.concatenate(([speed[reach]] * reach, speed, [speed[-1 - reach]] * reach))


def _hard(time: Floats, speed: Floats, fragment: Floats, doubt: float) -> Iterator[tuple[float, float]]:
    # Two tracks that differ by more than tyres could explain disagree: one of them has coasted or frozen.
    impossible = abs(np.diff(speed)) > TYRES_ACCELERATION * np.diff(time) + doubt
    disputes = np.append(0, (impossible & (np.diff(fragment) != 0)).cumsum())
    for apart in _WINDOWS:
        begin, end = time[:-apart], time[apart:]
        hard = abs(speed[apart:] - speed[:-apart]) > ORDINARY_ACCELERATION * (end - begin) + doubt
        hard &= disputes[apart:] == disputes[:-apart]
        yield from zip(begin[hard].tolist(), end[hard].tolist(), strict=True)


def _falls(path: Floats, least: float) -> Iterator[tuple[int, int]]:
    """The top and the bottom of each fall by more than `least`. One ends when the path has risen by as much."""
    top = bottom = 0
    heights = path.tolist()
    for at, height in enumerate(heights):
        if heights[top] - heights[bottom] > least and height - heights[bottom] > least:
            yield top, bottom
            top = bottom = at
        elif height >= heights[top]:
            top = bottom = at
        elif height < heights[bottom]:
            bottom = at
    if heights[top] - heights[bottom] > least:
        yield top, bottom


@kernel
def _speeds(t: Floats, values: Floats, edges: Integers) -> Floats:
    """Between the means of neighbouring blocks: the time, the speed, the seconds it stands for, and the fragment."""
    rows, count = np.empty((len(t), 4)), 0
    for fragment in range(len(edges) - 1):
        first, samples = edges[fragment], edges[fragment + 1] - edges[fragment]
        duration = t[first + samples - 1] - t[first]
        blocks = min(samples, max(4, round(duration / _BLOCK)))
        before = place_before = 0.0
        for block in range(blocks):
            low, high = first + block * samples // blocks, first + (block + 1) * samples // blocks
            time, place = t[low:high].mean(), values[low:high].mean()
            if block and time > before:
                rows[count, 0], rows[count, 1] = (before + time) / 2, (place - place_before) / (time - before)
                rows[count, 2], rows[count, 3] = duration / (blocks - 1), fragment
                count += 1
            before, place_before = time, place
    return rows[:count]
