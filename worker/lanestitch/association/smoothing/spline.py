"""Fits a cubic B-spline to one coordinate of a vehicle's fragments, each of which has an offset of its own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned

from lanestitch.association.jit import kernel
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

    def __init__(self, t: Floats, edges: Integers, interval: float) -> None:
        """Fragments run from one of `edges` to the next, with a sample every `interval` seconds as a rule."""
        self._t, self._edges, self._interval = t, edges, interval
        self._start, span = t[0], t.max() - t[0]
        # Knots spread out only for a few samples that claim hours between them.
        self._spacing = max(_KNOT_SPACING, span / (2000 + 4 * len(t)))
        self._phase = (t - self._start) / self._spacing
        self._layout = lay_out(self._phase.astype(np.int64), edges, int(span / self._spacing) + 4)
        # Errors that last make samples worth less than their number, and a fragment's ends worth more than the rest.
        self._worth = np.full(len(t), math.tanh(interval / (2 * _NOISE_MEMORY)))
        self._worth[edges[:-1]] += 0.5
        self._worth[edges[1:] - 1] += 0.5

    def fit(self, values: Floats, prior: Prior, times: Floats, guides: Sequence[Guide] = ()) -> tuple[Floats, Floats]:
        """The likeliest motion that keeps the limits: its position and its speed at `times`."""
        origin, spacing = values[0], self._spacing
        values = values - origin
        noise = self._noise(values, prior)
        weights = self._worth / noise**2
        rises = len(self._layout.coefficient) - 1
        stiffness, least_speed = np.ones(rises), np.full(rises, prior.least_speed)
        most_acceleration = np.full(rises, ORDINARY_ACCELERATION)
        matrix, coefficients, misses = self._solve(values, weights, prior, stiffness, 1.0)
        if misses.max() > _OUTLIER * noise or _is_strained(coefficients, prior.least_speed * spacing, spacing):
            hard, backwards = manoeuvres(self._t - self._start, values, self._edges, noise, coefficients, spacing)
            stiffness[hard], most_acceleration[hard] = _STIFFNESS_IF_HARD, TYRES_ACCELERATION
            least_speed[backwards] = ANY_SPEED
            if hard.any():
                matrix, coefficients, misses = self._solve(values, weights, prior, stiffness, 1.0)
        if misses.max() > _OUTLIER * noise:
            # A supple curve follows a burst of outliers. A stiff one shows them up, and is then relaxed by degrees.
            trust, ordinary = np.ones(len(values)), stiffness == 1
            for stiffening in _STIFFENINGS:
                stiffness[ordinary] = stiffening
                matrix, coefficients, misses = self._solve(values, weights * trust, prior, stiffness, stiffening)
                bound = max(_OUTLIER * noise, 2 * median(misses))
                trust = np.square(np.square(bound / np.maximum(misses, bound)))
        if guides:
            coefficients = self._guided(matrix, coefficients, guides)
        least_rise, most_bend = least_speed * spacing, most_acceleration * spacing**2
        coefficients = within_limits(self._layout, matrix, coefficients, least_rise, most_bend)
        position, slope = _evaluate(coefficients, (times - self._start) / spacing)
        return position + origin, slope / spacing

    def _guided(self, matrix: Floats, free: Floats, guides: Sequence[Guide]) -> Floats:
        """Add the guides to the cost, as weak samples between the places where `free` enters and leaves each gap."""
        layout = self._layout._replace(offset=np.array([NO_OFFSET]))
        change = np.zeros(len(layout.base))
        for since, until, *shares in guides:
            phase = (np.linspace(since, until, len(shares) + 2) - self._start) / self._spacing
            phase = phase.clip(0, self._phase.max())
            unguided = _evaluate(free, phase)[0]
            guided = unguided[0] + np.array([0, *shares, 1]) * (unguided[-1] - unguided[0])
            step = (until - since) / (len(shares) + 1)
            weights = step / (_GUIDE_ERROR + _GUIDE_LAG * abs(guided[2:] - guided[:-2]) / (2 * step)) ** 2
            misses = (guided - unguided)[1:-1]
            _add_samples(layout, matrix, change, phase[1:-1], misses, weights, np.array([0, len(shares)]))
        solve(self._layout, matrix.copy(), change)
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
        layout, spacing = self._layout, self._spacing
        matrix, solution = np.zeros(layout.base[-1] + len(layout.base)), np.zeros(len(layout.base))
        _add_samples(layout, matrix, solution, self._phase, values, weights, self._edges)
        _add_prior(
            layout,
            matrix,
            stiffness,
            1 / (prior.speed * spacing),
            1 / (prior.acceleration * spacing**3),
            1 / (prior.jerk * spacing**5),
            offset_stiffness / prior.offset**2,
        )
        solve(layout, matrix.copy(), solution)
        coefficients = solution[layout.coefficient]
        return matrix, coefficients, _misses(layout, solution, coefficients, self._phase, values, self._edges)


def median(values: Floats) -> float:
    """The lower median, at a tenth of the overhead of numpy's."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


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


@kernel
def _basis(share: float) -> tuple[float, float, float, float]:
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
def _add_samples(
    layout: Layout, matrix: Floats, vector: Floats, phase: Floats, values: Floats, weights: Floats, edges: Integers
) -> None:
    rows, base = layout.coefficient, layout.base
    for fragment in range(len(edges) - 1):
        offset = layout.offset[fragment]
        for at in range(edges[fragment], edges[fragment + 1]):
            cell, weight, value = int(phase[at]), weights[at], values[at]
            basis = _basis(phase[at] - cell)
            penalise(layout, matrix, cell, basis, weight)
            for place in range(4):
                row = rows[unsigned(cell + place)]
                vector[unsigned(row)] += weight * basis[place] * value
                if offset != NO_OFFSET:
                    matrix[unsigned(base[offset] + row)] += weight * basis[place]
            if offset != NO_OFFSET:
                matrix[base[offset] + offset] += weight
                vector[offset] += weight * value


@kernel
def _add_prior(
    layout: Layout, matrix: Floats, stiffness: Floats, rise: float, bend: float, twist: float, offset: float
) -> None:
    for at in range(len(layout.coefficient) - 1):
        penalise(layout, matrix, at, RISE, rise)
        if at >= 1:
            penalise(layout, matrix, at - 1, BEND, bend * stiffness[at])
        if at >= 2:
            penalise(layout, matrix, at - 2, TWIST, twist * stiffness[at - 1])
    for row in layout.offset:
        if row != NO_OFFSET:
            matrix[layout.base[row] + row] += offset


@kernel
def _misses(
    layout: Layout, solution: Floats, coefficients: Floats, phase: Floats, values: Floats, edges: Integers
) -> Floats:
    misses = _evaluate(coefficients, phase)[0]
    for fragment in range(len(edges) - 1):
        offset = 0.0 if layout.offset[fragment] == NO_OFFSET else solution[layout.offset[fragment]]
        for at in range(edges[fragment], edges[fragment + 1]):
            misses[at] = abs(misses[at] + offset - values[at])
    return misses


@kernel
def _evaluate(coefficients: Floats, phase: Floats) -> tuple[Floats, Floats]:
    """The spline and its slope. A phase counts knots from the first."""
    position, slope = np.empty(len(phase)), np.empty(len(phase))
    for at in range(len(phase)):
        cell = min(max(int(phase[at]), 0), len(coefficients) - 4)
        share = phase[at] - cell
        a, b = coefficients[unsigned(cell)], coefficients[unsigned(cell + 1)]
        c, d = coefficients[unsigned(cell + 2)], coefficients[unsigned(cell + 3)]
        basis = _basis(share)
        position[at] = b + basis[0] * (a - b) + basis[2] * (c - b) + basis[3] * (d - b)
        slope[at] = c - b + 0.5 * ((1 - share) ** 2 * (b - a - c + b) + share**2 * (d - c - c + b))
    return position, slope
