"""Rebuilds one vehicle's motion from its fragments.

The fragments come concatenated in order of start, each with rising times, and `sizes` has their sample counts.
Positions are in feet, with x rising along the direction of travel. They go out in a `unit` of so many feet.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from lanestitch.association.jit import kernel
from lanestitch.association.smoothing.spline import ANY_SPEED, Fitter, Guide, Prior, median
from lanestitch.association.solver.graph import Floats, Integers

Motion = tuple[Floats, Floats, Floats, Floats, NDArray[np.bool_]]
"""Times, x, y, speed, and where no camera saw the vehicle."""

_ALONG = Prior(speed=1e7, acceleration=40.0, jerk=30.0, offset=1.5, noise=(0.3, 1.0, 4.0), least_speed=0.0)
_ACROSS = Prior(speed=10.0, acceleration=0.5, jerk=10.0, offset=0.5, noise=(0.2, 0.4, 2.0), least_speed=ANY_SPEED)

_SHORTEST_INTERVAL, _USUAL_INTERVAL, _LONGEST_INTERVAL = 0.01, 0.1, 1.0
_MOST_SAMPLES = 3_000_000  # More than a day at 30 Hz.
_ROUNDING_ROOM = 0.4  # The acceleration, in feet a second squared, that rounding may feign.
_REACH = 0.6  # A sample vouches for this share of the camera's interval on either side.
_HOLE, _SHORTEST_HOLE = 1.8, 0.125  # In intervals, and in seconds: a shorter step is only an uneven frame.
_LAST_BITS = 1e-6  # Feet.


def reconstruct(
    t: Floats,
    x: Floats,
    y: Floats,
    sizes: Integers,
    step: float | None,
    unit: float = 1.0,
    guides: Sequence[Guide] = (),
) -> Motion:
    """Smooth motion on a grid of `step` seconds, or at the input's rate, from the time of the first sample."""
    edges, steps, span = _steps(t, sizes)
    interval = _interval(steps)
    times, step = _grid(t, span, step or interval)
    fitter = Fitter(t, edges, interval, span)
    along, speed = fitter.fit(x, _ALONG, times, guides)
    across = fitter.fit(y, _ACROSS, times)[0]
    precision = _ROUNDING_ROOM * step**2 / 2
    _keep_still(along)
    return (
        times,
        _rounded(along, unit, precision),
        _rounded(across, unit, precision),
        _rounded(speed, unit, _ROUNDING_ROOM * step),
        _unseen(t, edges, interval, step, len(times)),
    )


def raw_motion(t: Floats, x: Floats, y: Floats, sizes: Integers, unit: float = 1.0) -> Motion:
    """Every sample as it came, in order of time. Speeds are differences within a fragment, never between cameras."""
    last = np.repeat(sizes.cumsum() - 1, sizes)
    first, places = last - np.repeat(sizes - 1, sizes), np.arange(len(t))
    order = np.argsort(t, kind="stable")
    before, after = np.maximum(places - 1, first)[order], np.minimum(places + 1, last)[order]
    times, known = t[order], before < after
    speed = np.zeros(len(t))
    if known.any():
        speed[known] = (x[after] - x[before])[known] / (t[after] - t[before])[known]
        speed[~known] = np.interp(times[~known], times[known], speed[known])
    x, y = ((values[order] / unit).round(6) for values in (x, y))
    return times, x, y, _rounded(speed, unit, math.inf), np.zeros(len(t), np.bool_)


@kernel
def _steps(t: Floats, sizes: Integers) -> tuple[Integers, Floats, float]:
    """The edges between fragments, the times between the samples within them, and the time that they all span."""
    edges, steps, count, span = np.zeros(len(sizes) + 1, np.int64), np.empty(len(t)), 0, 0.0
    for fragment in range(len(sizes)):
        edges[fragment + 1] = edges[fragment] + sizes[fragment]
        span = max(span, t[edges[fragment + 1] - 1] - t[0])
        for at in range(edges[fragment] + 1, edges[fragment + 1]):
            steps[unsigned(count)] = step = t[unsigned(at)] - t[unsigned(at - 1)]
            count += step > 0
    return edges, steps[:count], span


def _interval(steps: Floats) -> float:
    """The usual one, despite missed frames and times cut to the millisecond."""
    if not len(steps):
        return _USUAL_INTERVAL
    rate = _rate(steps, median(steps))
    rate = round(rate) if abs(rate - round(rate)) < 0.011 * rate else float(f"{rate:.3g}")
    return max(1 / rate, _SHORTEST_INTERVAL)


@kernel
def _rate(steps: Floats, usual: float) -> float:
    count, total = 0, 0.0
    for step in steps:
        if abs(step - usual) < usual / 2:
            count, total = count + 1, total + step
    return count / total


def _grid(t: Floats, span: float, step: float) -> tuple[Floats, float]:
    """The times to publish, and their step: a multiple of `step` where the input would otherwise swell absurdly."""
    span += 0.002  # A last time that was cut to the millisecond keeps its place.
    step *= math.ceil(span / step / min(20_000 + 100 * len(t), _MOST_SAMPLES))
    return _round(t[0] + step * np.arange(int(span / step) + 1.0), 1.0, 1e6), step


def _rounded(feet: Floats, unit: float, precision: float) -> Floats:
    """In place and in `unit`, with the fewest decimals that resolve both `precision` and a hundredth of a foot."""
    return _round(feet, unit, 10.0 ** math.ceil(math.log10(unit / min(precision, 0.01)) - 1e-9))


@kernel
def _round(values: Floats, unit: float, scale: float) -> Floats:
    for at in range(len(values)):
        values[at] = np.rint(values[at] / unit * scale) / scale + 0.0  # Adding zero turns -0.0 into 0.0.
    return values


@kernel
def _keep_still(along: Floats) -> None:
    """Unless it truly goes backwards. At a standstill, the last bits could tip the rounding."""
    for at in range(len(along) - 1):
        if along[at + 1] - along[at] <= -_LAST_BITS:
            return
    for at in range(len(along) - 1):
        along[at + 1] = max(along[at], along[at + 1])


@kernel
def _unseen(t: Floats, edges: Integers, interval: float, step: float, count: int) -> NDArray[np.bool_]:
    unseen = np.ones(count, np.bool_)
    for fragment in range(len(edges) - 1):
        own_interval = _LONGEST_INTERVAL if edges[fragment + 1] - edges[fragment] > 2 else 0.0
        for at in range(edges[fragment] + 1, edges[fragment + 1]):
            own_interval = min(own_interval, t[at] - t[at - 1])
        own_interval = min(max(interval, own_interval), _LONGEST_INTERVAL)
        reach, hole = _REACH * own_interval / step, max(_HOLE * own_interval, _SHORTEST_HOLE)
        since = t[edges[fragment]]
        for after in range(edges[fragment] + 1, edges[fragment + 1] + 1):
            if after == edges[fragment + 1] or t[after] - t[after - 1] >= hole:
                first, last = (since - t[0]) / step - reach, (t[after - 1] - t[0]) / step + reach
                unseen[max(math.ceil(first), 0) : max(int(last) + 1, 0)] = False
                since = t[min(after, len(t) - 1)]
    return unseen
