"""What the costs need to know of a fragment or a piece: its state at both ends, and its path in a few knots.

Everything here is in feet and seconds, with x rising in the direction of travel.
"""

import math

import numpy as np

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Floats, Record

KNOTS = 48
_KNOT_STEP = 0.5  # Seconds between knots, until there would be more than KNOTS.
_END_SPAN = 1.5  # Seconds of samples that give an end's state.
_THIN_SPAN, _WIDEST_SPAN = 0.6, 4.0  # An end with less than the first reaches across a hole, as far as the second.
_STUB = 2.5  # Seconds.
_DRIFT_SPAN, _HOLE = 1.4, 3.0  # Seconds.
_FALSE_REVERSE = 15.0  # Feet a second. Up to this speed, a box that backs up is noise on a standing vehicle.

END = np.dtype(
    [
        ("t", "f8"),
        ("x", "f8"),
        ("y", "f8"),
        ("speed", "f8"),
        ("drift", "f8"),  # Speed across the road.
        ("roughness", "f8"),  # How far the samples' x is from their line.
        ("span", "f8"),  # Seconds of samples behind these figures.
    ]
)

TRACK = np.dtype(
    [
        ("released", "?"),
        ("optional", "?"),  # This, and what else is no motion, is as in `Traits`.
        ("doubted", "?"),
        ("continued", "?"),
        ("continues", "?"),
        ("cut", "?"),
        ("reopened", "?"),  # The link into it is left to the corridor stage.
        ("bridged", "?"),  # That link was chosen across a dark stretch, and not by its cost.
        ("host", "i8"),  # The node that this one duplicates and has merged into, or NOBODY.
        ("tail", END),
        ("head", END),
        ("origin", "i8"),
        ("size", "f8", (2,)),  # Log length and log width; NaN where unknown.
        ("length", "f8"),
        ("weight", "f8"),
        ("kind", "i8"),
        ("unseen", "i8"),  # A bit for each knot that lies in a long hole, and is only a guess.
        ("step", "f8"),
        ("knots", "i8"),
        ("path", "f4", (KNOTS, 2)),  # x, counted from the head's, and y at evenly spaced times.
    ],
    align=True,
)


@inner
def describe(track: Record, t: Floats, x: Floats, y: Floats) -> None:
    """Fill in the motion of `track` from samples sorted by time."""
    duration = t[-1] - t[0]
    # The ends take three samples at least, so that a slow sample rate still gives a speed.
    span = max(_END_SPAN, 2.01 * duration / max(len(t) - 1, 1))
    high, low = _end_samples(t, span), len(t) - _end_samples(t[::-1], span)
    _fit(track["head"], t[:high], x[:high], y[:high], t[0])
    _fit(track["tail"], t[low:], x[low:], y[low:], t[-1])
    knots = min(KNOTS, 2 + int(duration / _KNOT_STEP))
    track["knots"], track["step"] = knots, max(duration, 1e-3) / (knots - 1)
    low = high = track["unseen"] = 0
    for knot in range(knots):
        time = t[0] + knot * track["step"]
        while high < len(t) and (t[high] <= time + _KNOT_STEP or t[high - 1] < time):
            high += 1
        while low + 2 < high and t[low] < time - _KNOT_STEP and t[low + 1] <= time:
            low += 1
        if high - low == 2 and t[high - 1] - t[low] > max(_HOLE, 2 * span):
            track["unseen"] |= 1 << knot
        along, _, across, _ = _lines(t[low:high], x[low:high], y[low:high], time)
        track["path"][knot, 0], track["path"][knot, 1] = along - track["head"]["x"], across


@inner
def duration_of(track: Record) -> float:
    return track["tail"]["t"] - track["head"]["t"]  # type: ignore[no-any-return]


@inner
def is_stub(track: Record) -> bool:
    """Whether a track is so short that it may be a ghost."""
    return duration_of(track) < _STUB


@inner
def position(track: Record, time: float) -> tuple[float, float]:
    """The track's x and y at a time within it."""
    path, place = track["path"], (time - track["head"]["t"]) / track["step"]
    knot = min(max(int(place), 0), track["knots"] - 2)
    share = place - knot
    x = track["head"]["x"] + path[knot, 0] + share * (path[knot + 1, 0] - path[knot, 0])
    return x, path[knot, 1] + share * (path[knot + 1, 1] - path[knot, 1])


@inner
def _end_samples(t: Floats, span: float) -> int:
    """How many of the first samples give that end's state."""
    count, covered = 1, 0.0
    while count < len(t) and abs(t[count] - t[0]) <= (span if covered >= _THIN_SPAN else max(span, _WIDEST_SPAN)):
        covered += min(abs(t[count] - t[count - 1]), _THIN_SPAN / 2)
        count += 1
    return count


@inner
def _fit(end: Record, t: Floats, x: Floats, y: Floats, time: float) -> None:
    end["t"], end["span"] = time, t[-1] - t[0]
    end["x"], end["speed"], end["y"], end["drift"] = _lines(t, x, y, time)
    # Over a moment, most drift is noise.
    trust = min(end["span"] / _DRIFT_SPAN, 1.0) ** 2
    end["y"] += (1 - trust) * end["drift"] * (t.mean() - time)
    misses = 0.0
    for index in range(len(t)):
        misses += (x[index] - end["x"] - end["speed"] * (t[index] - time)) ** 2
    end["roughness"] = math.sqrt(misses / max(len(t) - 2, 1))
    if -_FALSE_REVERSE < end["speed"] < 0:
        end["x"] += end["speed"] * (t.mean() - time)
        end["speed"] = 0.0


@inner
def _lines(t: Floats, x: Floats, y: Floats, time: float) -> tuple[float, float, float, float]:
    """Value at `time` and slope of the least-squares line through x, and the same of y."""
    sum_t = sum_tt = sum_x = sum_tx = sum_y = sum_ty = 0.0
    for index in range(len(t)):
        offset, along, across = t[index] - time, x[index] - x[0], y[index] - y[0]
        sum_t += offset
        sum_tt += offset * offset
        sum_x += along
        sum_tx += offset * along
        sum_y += across
        sum_ty += offset * across
    mean_t = sum_t / len(t)
    spread = sum_tt - sum_t * mean_t
    speed = (sum_tx - mean_t * sum_x) / spread if spread > 1e-6 else 0.0
    drift = (sum_ty - mean_t * sum_y) / spread if spread > 1e-6 else 0.0
    return x[0] + sum_x / len(t) - speed * mean_t, speed, y[0] + sum_y / len(t) - drift * mean_t, drift
