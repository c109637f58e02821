"""Find the samples that a tracker made up while it had lost its vehicle.

Straightness alone proves nothing, as smoothed input is straight too. The evidence is a contrast: detections jitter
more than any vehicle could, and when the tracker begins to coast the jitter stops dead.
"""

import math

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Floats

_RECALLED = 15  # Earlier jitters that give a track's usual one.
_WINDOW = 4  # Samples behind one jitter.
_ROUGH = 5  # The usual jitter is the least of this many largest: more than one spike leaves.
_CALM = 5.0  # A coasted jitter is at least this many times smaller than the usual one,
_CALMEST = 100.0  # and counts as no more than this many.
_ROUNDING = 0.25  # Feet. Nor is it larger than coarse rounding makes it.
_PROOF = 12.0  # Nats of such contrast that chance does not give.
_LEAST_JITTER = 0.08  # Feet. A track with less has been smoothed.
_LEAST_JOLT = 15.0  # In ft/s². A vehicle's own acceleration changes by less from one sample to the next.
_LONGEST_COAST = 10.0  # Seconds.
_CREEPING = 3.0  # Feet a second.
_SETTLING, _SETTLING_SHARE = 0.1, 0.4  # A filter needs these seconds after a coast, and this share of the coast's.


@inner
def strike_coasted(t: Floats, x: Floats, y: Floats, believed: NDArray[np.bool_], jitters: Floats) -> None:
    """Clear `believed` for one fragment's coasted samples. `jitters` is scratch, as long as the others."""
    windows, window, seen = len(t) - _WINDOW + 1, 0, 0
    for at in range(windows):
        jitters[at] = _jitter(t, x, y, at)
    while window + 2 < windows:
        # No proof takes fewer than three calm jitters, and chance seldom gives as many.
        jitter = jitters[unsigned(window)]
        worst = max(jitter, jitters[unsigned(window + 1)], jitters[unsigned(window + 2)])
        recalled, rough = jitters[max(seen - _RECALLED, 0) : seen], min(max(seen - 1, 2), _ROUGH)
        if worst < _ROUNDING and _count_over(recalled, max(_CALM * worst, _LEAST_JITTER)) >= rough:
            usual, end, proof, calm = _usual(recalled, rough), window, 0.0, jitter
            while calm < min(usual / _CALM, _ROUNDING):
                proof += math.log(usual / max(calm, usual / _CALMEST))
                end += 1
                calm = jitters[end] if end < windows else math.inf
            last, step = end + _WINDOW - 2, t[window + 1] - t[window]
            # A stub has too few jitters to tell them from a spike, so its coast must be plain.
            is_plain = rough == _ROUGH or (end == windows and _is_straight(t, x, y, window + 1))
            if is_plain and proof >= _PROOF and usual > _LEAST_JOLT * step * step / 2:
                if t[last] - t[window] > _LONGEST_COAST or _is_held_at_rest(t, x, window, last):
                    seen = 0
                else:
                    believed[window + 1 : last + 1] = False
                window = end
                continue
        jitters[unsigned(seen)] = jitter  # Those that were no coast gather at the front.
        seen += 1
        window += 1
    _strike_relapses(t, believed)


@inner
def _strike_relapses(t: Floats, believed: NDArray[np.bool_]) -> None:
    """A brief sighting between the last coasts is mostly the filter's own guess, or a neighbour that it ran into."""
    last = len(t) - 1
    while True:
        while not believed[last]:
            last -= 1
        found = last
        while found > 0 and believed[found - 1]:
            found -= 1
        lost = found - 1
        while lost > 0 and not believed[lost]:
            lost -= 1
        if found == 0 or t[last] - t[found] > _SETTLING + _SETTLING_SHARE * (t[found] - t[lost]):
            return
        believed[found : last + 1] = False


@inner
def _jitter(t: Floats, x: Floats, y: Floats, at: int) -> float:
    """How far four samples are from a smooth curve. A tracker steps by the clock or by the frame."""
    a, b, c, d = _four(t, at)
    early, middle, late = b - a, c - b, d - c
    first, second = early / (early + middle), middle / (middle + late)
    by_clock = _twist(x, at, first, second) + _twist(y, at, first, second)
    return min(by_clock, _twist(x, at, 0.5, 0.5) + _twist(y, at, 0.5, 0.5))


@inner
def _twist(values: Floats, at: int, first: float, second: float) -> float:
    """The difference of the two middle samples' sags. Each lies that share of the way between its neighbours."""
    a, b, c, d = _four(values, at)
    return abs((b - a - first * (c - a)) - (c - b - second * (d - b)))


@inner
def _four(values: Floats, at: int) -> tuple[float, float, float, float]:
    return values[unsigned(at)], values[unsigned(at + 1)], values[unsigned(at + 2)], values[unsigned(at + 3)]


@inner
def _is_straight(t: Floats, x: Floats, y: Floats, first: int) -> bool:
    """Whether the samples from `first` on keep one speed."""
    for at in range(first, len(t)):
        share = (t[at] - t[first]) / (t[-1] - t[first])
        if (
            abs(x[at] - x[first] - share * (x[-1] - x[first])) + abs(y[at] - y[first] - share * (y[-1] - y[first]))
            > _ROUNDING
        ):
            return False
    return True


@inner
def _is_held_at_rest(t: Floats, x: Floats, first: int, last: int) -> bool:
    """Some trackers repeat the place of a vehicle that has stopped."""
    before = first
    while before > 0 and t[first] - t[before] < 1.0:
        before -= 1
    return bool(x[last] == x[first] and abs(x[first] - x[before]) < _CREEPING * (t[first] - t[before]))


@inner
def _count_over(values: Floats, bound: float) -> int:
    count = 0
    for at in range(len(values)):
        count += values[at] > bound
    return count


@inner
def _usual(jitters: Floats, rough: int) -> float:
    usual = math.inf
    for jitter in jitters:
        if jitter < usual and _count_over(jitters, jitter) < rough:
            usual = jitter
    return usual
