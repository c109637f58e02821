"""Fits a cubic B-spline to one coordinate of a vehicle's fragments, each of which has an offset of its own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned

from lanestitch.association.jit import inner, kernel
from lanestitch.association.smoothing.limits import within_limits
from lanestitch.association.smoothing.manoeuvres import (
    LEAST_REVERSAL,
    ORDINARY_ACCELERATION,
    TYRES_ACCELERATION,
    manoeuvres,
)
from lanestitch.association.smoothing.system import BEND, NO_OFFSET, RISE, TWIST, Layout, lay_out, penalise, solve
from lanestitch.association.solver.graph import Floats, Integers

ANY_SPEED = -1e3
"""A least speed that holds no vehicle back."""

_KNOT_SPACING = 1.0  # Seconds.
_NOISE_MEMORY = 0.5  # Seconds over which a tracker's error stays alike.
_NOISE_PROBES = 250
_OUTLIER = 5.0  # Standard deviations of the noise.
_STIFFENINGS = (1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 1.0)
_GUIDE_ERROR, _GUIDE_LAG = 4.0, 3.0  # Feet and seconds: a guide knows where a vehicle stands, less when it moves.
_STIFFNESS_IF_HARD = 0.1
_STRAIN = 0.6  # The share of a limit at which a fit, which understates a manoeuvre, makes it worth looking for one.


Guide = Sequence[float]
"""The times at which a gap begins and ends, then the share of its way that is done at evenly spaced times between."""

_Four = tuple[float, float, float, float]


class Prior(NamedTuple):
    """What to expect of one coordinate, in feet and seconds."""

    speed: float
    """This and the next two are the variance that a second of motion is expected to have in each."""
    acceleration: float
    jerk: float
    offset: float
    """The standard deviation of a fragment's constant error."""
    noise: tuple[float, float, float]
    """The least, the usual and the greatest standard deviation of a sample's own error."""
    least_speed: float


class Fitter:
    """The sample times of one trajectory, which its two coordinates share."""

    def __init__(self, t: Floats, edges: Integers, interval: float, span: float) -> None:
        """Fragments run from one of `edges` to the next, with a sample every `interval` seconds as a rule."""
        self._t, self._edges, self._interval, self._start = t, edges, interval, float(t[0])
        # Knots spread out only for a few samples that claim hours between them.
        self._spacing = max(_KNOT_SPACING, span / (2000 + 4 * len(t)))
        self._phase, self._last_phase = (t - self._start) / self._spacing, span / self._spacing
        self._layout = lay_out(self._phase.astype(np.int64), edges, int(self._last_phase) + 4)

    def fit(self, values: Floats, prior: Prior, times: Floats, guides: Sequence[Guide] = ()) -> tuple[Floats, Floats]:
        """The likeliest motion that keeps the limits: its position and its speed at `times`."""
        origin, spacing = values[0], self._spacing
        values = values - origin
        noise = self._noise(values, prior)
        # Errors that last make samples worth less than their number.
        weights = _weights(self._edges, math.tanh(self._interval / (2 * _NOISE_MEMORY)), noise**2)
        rises = len(self._layout.coefficient) - 1
        stiffness, least_rise, most_bend = np.empty((3, rises))
        stiffness[:], least_rise[:], most_bend[:] = 1.0, prior.least_speed * spacing, ORDINARY_ACCELERATION * spacing**2
        matrix, coefficients, misses = self._solve(values, weights, prior, stiffness, 1.0)
        has_outliers = misses.max() > _OUTLIER * noise
        if has_outliers or _is_strained(coefficients, prior.least_speed * spacing, spacing):
            hard, backwards = manoeuvres(self._t - self._start, values, self._edges, noise, coefficients, spacing)
            least_rise[backwards] = ANY_SPEED * spacing
            if np.count_nonzero(hard):
                stiffness[hard], most_bend[hard] = _STIFFNESS_IF_HARD, TYRES_ACCELERATION * spacing**2
                matrix, coefficients, misses = self._solve(values, weights, prior, stiffness, 1.0)
                has_outliers = misses.max() > _OUTLIER * noise
        if has_outliers:
            # A supple curve follows a burst of outliers. A stiff one shows them up, and is then relaxed by degrees.
            trust, ordinary = np.ones(len(values)), stiffness == 1
            for stiffening in _STIFFENINGS:
                stiffness[ordinary] = stiffening
                matrix, coefficients, misses = self._solve(values, weights * trust, prior, stiffness, stiffening)
                bound = max(_OUTLIER * noise, 2 * median(misses))
                trust = np.square(np.square(bound / np.maximum(misses, bound)))
        if guides:
            coefficients = self._guided(matrix, coefficients, guides)
        coefficients = within_limits(self._layout, matrix, coefficients, least_rise, most_bend)
        return _evaluate(coefficients, times, self._start, spacing, origin)

    def _guided(self, matrix: Floats, free: Floats, guides: Sequence[Guide]) -> Floats:
        layout, change = self._layout, np.zeros(len(self._layout.base))
        knots = self._start, self._spacing, self._last_phase
        for guide in guides:
            _add_guide(layout, matrix, change, free, np.array(guide, float), *knots)
        solve(layout, matrix.copy(), change)
        return free + change[layout.coefficient]

    def _noise(self, values: Floats, prior: Prior) -> float:
        least, usual, greatest = prior.noise
        sags = _sags(self._t, values, self._edges, max(1, round(_NOISE_MEMORY / self._interval)))
        # For errors with that memory, the standard deviation is 1.6 median sags.
        return min(max(1.6 * median(sags), least), greatest) if len(sags) >= 5 else usual

    def _solve(
        self, values: Floats, weights: Floats, prior: Prior, stiffness: Floats, offset_stiffness: float
    ) -> tuple[Floats, Floats, Floats]:
        """The cost's matrix, the coefficients at its minimum, and how far that misses each sample."""
        spacing, offset = self._spacing, offset_stiffness / prior.offset**2
        costs = 1 / (prior.speed * spacing), 1 / (prior.acceleration * spacing**3), 1 / (prior.jerk * spacing**5)
        return _minimum(self._layout, self._phase, values, weights, self._edges, stiffness, *costs, offset)


def median(values: Floats) -> float:
    """The lower median, at a tenth of the overhead of numpy's."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


@kernel
def _weights(edges: Integers, worth: float, variance: float) -> Floats:
    """A fragment's ends are worth more than the rest."""
    weights = np.empty(edges[-1])
    weights[:] = worth / variance
    for fragment in range(len(edges) - 1):
        first, last = edges[fragment], edges[fragment + 1] - 1
        weights[first] = weights[last] = (worth + 0.5 + 0.5 * (first == last)) / variance
    return weights


@kernel
def _is_strained(coefficients: Floats, least_rise: float, spacing: float) -> bool:
    lost = 0.0
    for at in range(1, len(coefficients)):
        rise = coefficients[at] - coefficients[at - 1]
        bend = rise - (coefficients[at - 1] - coefficients[at - 2]) if at > 1 else 0.0
        lost = max(0.0, lost + least_rise - rise)
        if lost > _STRAIN * LEAST_REVERSAL or abs(bend) > _STRAIN * ORDINARY_ACCELERATION * spacing**2:
            return True
    return False


@inner
def _basis(share: float) -> _Four:
    """The weights of a cell's four coefficients, `share` of the way through it."""
    rest = 1 - share
    first, last = rest * rest * rest * (1 / 6), share * share * share * (1 / 6)
    second = 2 / 3 - share * share + 3 * last
    return first, second, 1 - first - second - last, last


@kernel
def _sags(t: Floats, values: Floats, edges: Integers, lag: int) -> Floats:
    """For an even spread of samples, the distance from the chord between those `lag` before and after."""
    sags = np.empty(2 * _NOISE_PROBES)
    count = fragment = 0
    for at in range(0, len(t), max(1, len(t) // _NOISE_PROBES)):
        while at >= edges[fragment + 1]:
            fragment += 1
        if edges[fragment] <= at - lag and at + lag < edges[fragment + 1]:
            share = (t[at] - t[at - lag]) / (t[at + lag] - t[at - lag])
            sags[count] = abs(values[at] - values[at - lag] - share * (values[at + lag] - values[at - lag]))
            count += 1
    return sags[:count]


@kernel
def _minimum(
    layout: Layout,
    phase: Floats,
    values: Floats,
    weights: Floats,
    edges: Integers,
    stiffness: Floats,
    rise: float,
    bend: float,
    twist: float,
    offset: float,
) -> tuple[Floats, Floats, Floats]:
    matrix, solution = np.zeros(layout.base[-1] + len(layout.base)), np.zeros(len(layout.base))
    for fragment, row in enumerate(layout.offset):
        low, high = edges[fragment], edges[fragment + 1]
        _add_samples(layout, matrix, solution, phase[low:high], values[low:high], weights[low:high], row)
        if row != NO_OFFSET:
            matrix[layout.base[row] + row] += offset
    for at in range(len(layout.coefficient) - 1):
        penalise(layout, matrix, at, RISE, rise)
        if at >= 1:
            penalise(layout, matrix, at - 1, BEND, bend * stiffness[at])
        if at >= 2:
            penalise(layout, matrix, at - 2, TWIST, twist * stiffness[at - 1])
    solve(layout, matrix.copy(), solution)
    coefficients, misses = np.empty(len(layout.coefficient)), np.empty(len(phase))
    for at in range(len(coefficients)):
        coefficients[at] = solution[layout.coefficient[at]]
    for fragment, row in enumerate(layout.offset):
        shift = 0.0 if row == NO_OFFSET else solution[row]
        for at in range(edges[fragment], edges[fragment + 1]):
            misses[unsigned(at)] = abs(_spline(coefficients, phase[unsigned(at)])[0] + shift - values[unsigned(at)])
    return matrix, coefficients, misses


@inner
def _add_samples(
    layout: Layout, matrix: Floats, vector: Floats, phase: Floats, values: Floats, weights: Floats, offset: int
) -> None:
    """Of one fragment, whose offset has that row. The samples of a cell are summed in registers."""
    at = 0
    while at < len(phase):
        cell = int(phase[at])
        first = second = third = fourth = pull = plain = (0.0, 0.0, 0.0, 0.0)
        while at < len(phase) and int(phase[unsigned(at)]) == cell:
            basis, weight = _basis(phase[unsigned(at)] - cell), weights[unsigned(at)]
            first, second = _plus(first, weight * basis[0], basis), _plus(second, weight * basis[1], basis)
            third, fourth = _plus(third, weight * basis[2], basis), _plus(fourth, weight * basis[3], basis)
            pull, plain = _plus(pull, weight * values[unsigned(at)], basis), _plus(plain, weight, basis)
            at += 1
        block = first, second, third, fourth
        for later in range(4):
            row = layout.coefficient[unsigned(cell + later)]
            vector[unsigned(row)] += pull[later]
            for earlier in range(later + 1):
                column = layout.coefficient[unsigned(cell + earlier)]
                matrix[unsigned(layout.base[unsigned(row)] + column)] += block[later][earlier]
            if offset != NO_OFFSET:  # The four weights of a basis add up to one.
                matrix[unsigned(layout.base[offset] + row)] += plain[later]
                matrix[unsigned(layout.base[offset] + offset)] += plain[later]
                vector[offset] += pull[later]


@inner
def _plus(sums: _Four, times: float, parts: _Four) -> _Four:
    a, b, c, d = parts
    return sums[0] + times * a, sums[1] + times * b, sums[2] + times * c, sums[3] + times * d


@kernel
def _add_guide(
    layout: Layout,
    matrix: Floats,
    vector: Floats,
    free: Floats,
    guide: Floats,
    start: float,
    spacing: float,
    last_phase: float,
) -> None:
    """As weak samples between the places where `free` enters and leaves the gap."""
    points, step = len(guide), (guide[1] - guide[0]) / (len(guide) - 1)
    phase, guided, misses, weights = np.empty(points), np.empty(points), np.empty(points), np.empty(points)
    for at in range(points):
        phase[at] = min(max((guide[0] + at * step - start) / spacing, 0.0), last_phase)
    enters, leaves = _spline(free, phase[0])[0], _spline(free, phase[-1])[0]
    guided[0], guided[-1] = enters, leaves
    for at in range(1, points - 1):
        guided[at] = enters + guide[at + 1] * (leaves - enters)
    for at in range(1, points - 1):
        misses[at] = guided[at] - _spline(free, phase[at])[0]
        weights[at] = step / (_GUIDE_ERROR + _GUIDE_LAG * abs(guided[at + 1] - guided[at - 1]) / (2 * step)) ** 2
    _add_samples(layout, matrix, vector, phase[1:-1], misses[1:-1], weights[1:-1], NO_OFFSET)


@kernel
def _evaluate(
    coefficients: Floats, times: Floats, start: float, spacing: float, origin: float
) -> tuple[Floats, Floats]:
    position, speed = np.empty(len(times)), np.empty(len(times))
    for at in range(len(times)):
        value, slope = _spline(coefficients, (times[at] - start) / spacing)
        position[at], speed[at] = value + origin, slope / spacing
    return position, speed


@inner
def _spline(coefficients: Floats, phase: float) -> tuple[float, float]:
    """Its value and slope. A phase counts knots from the first."""
    cell = min(max(int(phase), 0), len(coefficients) - 4)
    share = phase - cell
    a, b = coefficients[unsigned(cell)], coefficients[unsigned(cell + 1)]
    c, d = coefficients[unsigned(cell + 2)], coefficients[unsigned(cell + 3)]
    basis = _basis(share)
    value = b + basis[0] * (a - b) + basis[2] * (c - b) + basis[3] * (d - b)
    return value, c - b + 0.5 * ((1 - share) ** 2 * (b - a - c + b) + share**2 * (d - c - c + b))
