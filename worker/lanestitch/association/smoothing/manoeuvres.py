"""Finds where the samples clearly show what ordinary driving rules out: hard braking, or going backwards.

The evidence is speeds within a fragment, which no camera's offset or clock can feign, under a running median, which
ignores a spike and a track that jumps to another vehicle.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lanestitch.association.jit import inner, kernel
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
_FURTHEST_APART = 6  # Of two speeds that are compared.

Marks = NDArray[np.bool_]


def manoeuvres(
    t: Floats, values: Floats, edges: Integers, noise: float, free: Floats, spacing: float
) -> tuple[Marks, Marks]:
    """Which rises of a spline are hard, and which go backwards.

    `free` is the coefficients of a fit without limits, whose knots are `spacing` apart from time 0.
    """
    speeds = _speeds(t, values, edges)
    return _mark(speeds.take(speeds[0].argsort(kind="stable"), axis=1), noise, free, spacing)


@kernel
def _mark(speeds: Floats, noise: float, free: Floats, spacing: float) -> tuple[Marks, Marks]:
    time, speed, seconds, fragment = speeds[0], _running_median(speeds[1]), speeds[2], speeds[3]
    hard, backwards = np.zeros(len(free) - 1, np.bool_), np.zeros(len(free) - 1, np.bool_)
    _mark_hard(time, speed, fragment, _SPEED_DOUBT * noise, spacing, hard)
    _mark_backwards(time, speed, seconds, max(LEAST_REVERSAL, _REVERSAL_DOUBT * noise), free, spacing, backwards)
    return hard, backwards


@kernel
def _running_median(speed: Floats) -> Floats:
    """Of five. Beyond each end stands its third speed, which a jump between the outermost samples cannot touch."""
    reach, last = min(2, (len(speed) - 1) // 2), len(speed) - 1
    medians, near = np.empty(len(speed)), np.empty(5)
    near[0], near[1], near[3], near[4] = -np.inf, -np.inf, np.inf, np.inf  # Where there are fewer, these cancel.
    for at in range(len(speed)):
        for other in range(at - reach, at + reach + 1):
            near[other - at + 2] = speed[reach if other < 0 else last - reach if other > last else other]
        low = max(min(near[0], near[1]), min(near[3], near[4]))
        high = min(max(near[0], near[1]), max(near[3], near[4]))
        medians[at] = max(min(low, high), min(max(low, high), near[2]))
    return medians


@inner
def _mark_hard(time: Floats, speed: Floats, fragment: Floats, doubt: float, spacing: float, hard: Marks) -> None:
    for first in range(len(time)):
        for last in range(first + 1, min(first + _FURTHEST_APART + 1, len(time))):
            # Two tracks that differ by more than tyres could explain disagree: one of them has coasted or frozen.
            possible = TYRES_ACCELERATION * (time[last] - time[last - 1]) + doubt
            if fragment[last] != fragment[last - 1] and abs(speed[last] - speed[last - 1]) > possible:
                break
            ordinary = ORDINARY_ACCELERATION * (time[last] - time[first]) + doubt
            if last > first + 1 and abs(speed[last] - speed[first]) > ordinary:
                for rise in range(*_rises(time[first], time[last], spacing, len(hard))):
                    hard[rise] = True


@kernel
def _mark_backwards(
    time: Floats, speed: Floats, seconds: Floats, least: float, free: Floats, spacing: float, marks: Marks
) -> None:
    path = np.zeros(len(time) + 1)
    for at in range(len(time)):
        path[at + 1] = path[at] + speed[at] * seconds[at]
    top, bottom = _next_fall(path, 0, least)
    while top < bottom:
        low, high = _rises(time[top] - seconds[top], time[bottom - 1] + seconds[bottom - 1], spacing, len(marks))
        # Over a long standstill the speeds' errors add up, so the places must agree.
        if _next_fall(free[low : high + 1], 0, least)[1]:
            for rise in range(low, high):
                marks[rise] = True
        top, bottom = _next_fall(path, bottom, least)


@inner
def _rises(begin: float, end: float, spacing: float, count: int) -> tuple[int, int]:
    """The range of those within the margin of these times."""
    return max(math.ceil(begin / spacing + 0.5 - _MARGIN), 0), min(math.ceil(end / spacing + 0.5 + _MARGIN), count)


@inner
def _next_fall(path: Floats, start: int, least: float) -> tuple[int, int]:
    """The top and the bottom of a fall by more than `least`, or two zeros. It ends when the path rises by as much."""
    top = bottom = start
    for at in range(start, len(path)):
        if min(path[top], path[at]) - path[bottom] > least:
            break
        if path[at] >= path[top]:
            top = bottom = at
        elif path[at] < path[bottom]:
            bottom = at
    return (top, bottom) if path[top] - path[bottom] > least else (0, 0)


@kernel
def _speeds(t: Floats, values: Floats, edges: Integers) -> Floats:
    """Between the means of neighbouring blocks: rows of time, speed, the seconds it stands for, and fragment."""
    rows, count, first = np.empty((4, len(t))), 0, 0
    for fragment in range(1, len(edges)):
        # Lone samples have no speed, so a run of them counts as one fragment.
        if fragment + 1 < len(edges) and edges[fragment + 1] - edges[fragment - 1] == 2:
            continue
        samples, duration = edges[fragment] - first, t[edges[fragment] - 1] - t[first]
        blocks = min(samples, max(4, round(duration / _BLOCK)))
        high, before, place_before = first, 0.0, 0.0
        for block in range(blocks):
            low, high = high, first + (block + 1) * samples // blocks
            time, place = t[low:high].mean(), values[low:high].mean()
            if block and time > before:
                rows[0, count], rows[1, count] = (before + time) / 2, (place - place_before) / (time - before)
                rows[2, count], rows[3, count] = duration / (blocks - 1), fragment
                count += 1
            before, place_before = time, place
        first = edges[fragment]
    return rows[:, :count]
