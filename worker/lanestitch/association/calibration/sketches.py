"""The little that calibration keeps of each recent track: where it began, and how it ended."""

import numpy as np

from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Integers, Record, Records

GHOST = 2.5
"""Seconds. A shorter track may be no vehicle."""

_KNOTS = 24
_KNOT_STEP = 1.0  # Seconds, at most.
_END_SPAN = 1.5  # Seconds of samples that give an end's state.
_SHORTEST = 0.7  # Seconds. A shorter track has no speed to speak of.

_END = np.dtype([("t", "f8"), ("x", "f8"), ("y", "f8"), ("speed", "f8")])

SKETCH = np.dtype(
    [
        ("end", "f8"),  # Sketches are in order of this and then of serial.
        ("head", _END),
        ("tail", _END),
        ("head_votes", "?"),
        ("tail_votes", "?"),
        ("view", "i4"),
        ("other_view", "i4"),  # A second that it could belong to, or NOBODY.
        ("torn", "?"),  # It fits both alike, and so has no vote.
        ("at_edge", "?"),  # It begins or ends where its view does.
        ("camera", "i8"),  # A code for its name; 0 for none.
        ("log_length", "f8"),
        ("serial", "i8"),
        ("ticket", "i8"),  # The owner's number for it.
        ("node", "i8"),  # NOBODY while it is held.
        ("offset", "f4", (3,)),  # What was taken off its samples when it became a node.
        ("step", "f8"),
        ("path", "f4", (_KNOTS, 2)),  # x, counted from the tail's, and y, at even steps back in time.
    ],
    align=True,
)

LABELS = ("end", "camera", "ticket", "log_length", "continued", "continues")
"""The columns that `draw` takes besides samples."""


@kernel
def draw(sketches: Records, start: int, serial: int, samples: Floats, sizes: Integers, labels: Floats) -> None:
    """Fill the sketches from `start` on, each from its share of the rows t, x and y."""
    high = 0
    for index in range(len(sizes)):
        low, high = high, high + sizes[index]
        sketch, label, t = sketches[start + index], labels[index], samples[0, low:high]
        x, y = samples[1, low:high], samples[2, low:high]
        sketch["end"], sketch["camera"], sketch["ticket"], sketch["log_length"] = label[0], label[1], label[2], label[3]
        sketch["serial"], sketch["node"] = serial + index, NOBODY
        sketch["head_votes"] = t[-1] - t[0] >= _SHORTEST and not label[4]
        sketch["tail_votes"] = t[-1] - t[0] >= _SHORTEST and not label[5]
        _fit(sketch["head"], t, x, y, 0, 1)
        _fit(sketch["tail"], t, x, y, len(t) - 1, -1)
        _trace(sketch, t, x, y)


@kernel
def extent(sketches: Records, count: int) -> tuple[float, float, float, bool]:
    """Of the last `count`: the earliest time, the least and the greatest x, and whether they are in order."""
    began, low, high, in_order = np.inf, np.inf, -np.inf, True
    for place in range(len(sketches) - count, len(sketches)):
        head, tail = sketches[place]["head"], sketches[place]["tail"]
        began, low, high = min(began, head["t"]), min(low, head["x"]), max(high, tail["x"])
        in_order &= sketches[place]["end"] >= sketches[max(place - 1, 0)]["end"]
    return began, low, high, in_order


@inner
def passing(sketch: Record, time: float) -> tuple[float, float, float, float]:
    """The time, x, y and speed of the point on a track's last stretch that is nearest to `time`."""
    tail, path, step = sketch["tail"], sketch["path"], sketch["step"]
    back = min(tail["t"] - time, step * (_KNOTS - 1))
    if back < _END_SPAN / 2:
        return tail["t"] - max(back, 0.0), tail["x"] - max(back, 0.0) * tail["speed"], tail["y"], tail["speed"]
    knot = min(int(back / step), _KNOTS - 2)
    share, reach = back / step - knot, int(_END_SPAN / 2 / step)
    later, earlier = max(knot - reach, 0), min(knot + 1 + reach, _KNOTS - 1)
    x = tail["x"] + path[knot, 0] + share * (path[knot + 1, 0] - path[knot, 0])
    speed = (path[later, 0] - path[earlier, 0]) / ((earlier - later) * step)
    return tail["t"] - back, x, (path[knot, 1] + path[knot + 1, 1]) / 2, speed


@inner
def first_since(sketches: Records, time: float) -> int:
    """The place of the first sketch that ends at `time` or later."""
    low, high = 0, len(sketches)
    while low < high:
        middle = (low + high) // 2
        if sketches[middle]["end"] < time:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _fit(end: Record, t: Floats, x: Floats, y: Floats, first: int, way: int) -> None:
    """The least-squares line through the samples from `first` inwards, three at least."""
    count = sum_t = sum_tt = sum_x = sum_tx = sum_y = 0.0
    index = first
    while 0 <= index < len(t) and (count < 3 or abs(t[index] - t[first]) <= _END_SPAN):
        time, along = t[index] - t[first], x[index] - x[first]
        count, sum_t, sum_tt = count + 1, sum_t + time, sum_tt + time * time
        sum_x, sum_tx, sum_y = sum_x + along, sum_tx + time * along, sum_y + y[index]
        index += way
    spread = sum_tt - sum_t * sum_t / count
    end["speed"] = (sum_tx - sum_t * sum_x / count) / spread if spread > 1e-6 else 0.0
    end["t"], end["x"], end["y"] = t[first], x[first] + (sum_x - end["speed"] * sum_t) / count, sum_y / count


@inner
def _trace(sketch: Record, t: Floats, x: Floats, y: Floats) -> None:
    sketch["step"] = min(_KNOT_STEP, max(t[-1] - t[0], 1e-3) / (_KNOTS - 1))
    index = len(t) - 1
    for knot in range(_KNOTS):
        time = t[-1] - knot * sketch["step"]
        while index > 0 and t[index] > time:
            index -= 1
        later = min(index + 1, len(t) - 1)
        share = max(time - t[index], 0.0) / max(t[later] - t[index], 1e-6)
        sketch["path"][knot, 0] = x[index] + share * (x[later] - x[index]) - sketch["tail"]["x"]
        sketch["path"][knot, 1] = y[index]
