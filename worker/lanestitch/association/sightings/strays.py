"""Find the samples of a track that are another vehicle's.

A new track can start on a neighbour and jump to its own vehicle, a dying one can jump away, and one that has lost its
vehicle for a while can go on with the next. The vehicle that a track follows longest is its own.
"""

import math

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Floats, Integers

_LONGEST_STRAY = 1.5  # Seconds at either end in which any step may be a jump.
_HOLE = 0.3  # Further in, only a step of this many seconds.
_BASE = 1.5  # Seconds of samples on one side of a step that say where its vehicle is.
_LEAST_SAMPLES = 5
_JUMP, _SIDE_JUMP = 12.0, 5.0  # Feet: less than the spacing of a queue, and of lanes.
_SPEED_DOUBT, _HARDEST, _HARDEST_SWERVE = 4.0, 12.0, 2.5  # In ft/s and ft/s².


@inner
def strike_strays(t: Floats, x: Floats, y: Floats, seen: Integers, believed: NDArray[np.bool_]) -> None:
    """Clear `believed` on the shorter side of each jump among the samples at the places `seen`."""
    for way in 1, -1:
        order = seen[::way]
        for step in range(1, len(order) // 2 + 1):
            near, far = unsigned(order[step - 1]), unsigned(order[step])
            if abs(t[near] - t[order[0]]) <= _LONGEST_STRAY:
                if 3 * step > len(order) or len(order) - step < _LEAST_SAMPLES:
                    continue
                # A cheap guess settles nearly all.
                further = unsigned(order[step + 1])
                miss = x[near] - x[far] - (t[near] - t[far]) * (x[further] - x[far]) / (t[further] - t[far])
                jumps = abs(miss) >= _JUMP and _is_stray(t, x, order[step - 1], order[step:])
            else:
                jumps = abs(t[far] - t[near]) >= _HOLE and _is_swap(t, x, y, order[step - 1 :: -1], order[step:])
            if jumps:
                for place in order[:step]:
                    believed[place] = False


@inner
def _is_stray(t: Floats, x: Floats, sample: int, rest: Integers) -> bool:
    """Whether no vehicle could have been at one sample, and also have moved as the `rest` do."""
    time, place, speed, noise = _line(t, x, rest)
    lag = abs(time - t[sample])
    room = _JUMP + 3 * noise * (1 + lag / _BASE) + lag * (_SPEED_DOUBT + _HARDEST * lag / 2)
    return bool(abs(x[sample] - place - speed * (t[sample] - time)) > room)


@inner
def _is_swap(t: Floats, x: Floats, y: Floats, side: Integers, other: Integers) -> bool:
    """Whether a track comes out of a hole in another lane, or well behind where it went in."""
    if min(len(side), len(other)) < _LEAST_SAMPLES:
        return False
    time, place, speed, noise = _line(t, x, side)
    other_time, other_place, other_speed, other_noise = _line(t, x, other)
    ahead = other_place - place - (other_time - time) * min(max(speed, other_speed), 0.0)
    if ahead * math.copysign(1, other_time - time) < -_JUMP - 1.5 * (noise + other_noise):
        return True
    _, across, drift, noise = _line(t, y, side)
    _, other_across, other_drift, other_noise = _line(t, y, other)
    miss = other_across - across - (other_time - time) * (drift + other_drift) / 2
    room = _SIDE_JUMP + noise + other_noise + _HARDEST_SWERVE * (t[other[0]] - t[side[0]]) ** 2 / 4
    return bool(min(abs(miss), abs(other_across - across)) > room)


@inner
def _line(t: Floats, values: Floats, places: Integers) -> tuple[float, float, float, float]:
    """Of the first samples at these places: the mean time and value, the slope, and the scatter about that line."""
    count, sum_t, sum_tt, sum_v, sum_tv, sum_vv = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for place in places:
        time, value = t[place] - t[places[0]], values[place] - values[places[0]]
        if count >= _LEAST_SAMPLES and abs(time) > _BASE:
            break
        count, sum_t, sum_tt = count + 1, sum_t + time, sum_tt + time * time
        sum_v, sum_tv, sum_vv = sum_v + value, sum_tv + time * value, sum_vv + value * value
    together = sum_tv - sum_t * sum_v / count
    slope = together / (sum_tt - sum_t * sum_t / count)
    scatter = math.sqrt(max(sum_vv - sum_v * sum_v / count - slope * together, 0.0) / (count - 2))
    return t[places[0]] + sum_t / count, values[places[0]] + sum_v / count, slope, scatter
