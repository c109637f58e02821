"""Holds a fitted spline to what a vehicle can do.

A cubic B-spline's speed is a weighted mean of its coefficients' first differences (rises), and its acceleration of
their second differences (bends). So limits on those differences hold at every instant, on any time grid.
"""

import math

import numpy as np

from lanestitch.association.jit import kernel
from lanestitch.association.smoothing.system import BEND, RISE, Layout, penalise, solve
from lanestitch.association.solver.graph import Floats

_TOLERANCE = 1e-5  # Feet.
_FIRST_SLACK = 0.3  # Feet.
_FIRST_BARRIER, _LAST_BARRIER = 0.1, 1e-7
_SHRINK = 0.1  # Of the barrier in a round, and at most of a slack or a force.
_GIVE = 1e-9  # Bounds the stiffness of a limit, which would otherwise drown the samples in rounding error.
_MOST_ROUNDS = 50


@kernel
def within_limits(layout: Layout, matrix: Floats, free: Floats, least_rise: Floats, most_bend: Floats) -> Floats:
    """The cheapest coefficients that keep the limits, given the cost's `matrix` and its minimum `free` of them.

    Each rise has a limit of its own, and so has the bend into it. This is a primal-dual interior-point method. Each
    limit takes a step length of its own, so the number of rounds does not grow with the length of the trajectory.
    """
    room, breach = _room(free, least_rise, most_bend)
    held, change, is_finite = np.empty(len(free)), np.zeros(len(layout.base)), True
    is_found = not breach > _TOLERANCE or _search(layout, matrix, room, breach, change)
    for at in range(len(free)):
        held[at] = free[at] + change[layout.coefficient[at]]
        is_finite &= math.isfinite(held[at])
    if not (is_found and is_finite):
        # Samples that are nothing like motion can defeat the search. A steady speed keeps any limits.
        for at in range(len(free)):
            held[at] = free[0] + at * ((free[-1] - free[0]) / (len(free) - 1))
    _clamp(held, least_rise, most_bend)
    return held


@kernel
def _search(layout: Layout, matrix: Floats, room: Floats, breach: float, change: Floats) -> bool:
    """Set `change` to the cheapest that leaves no room negative, and say whether one was found."""
    scale = max(breach, 1.0)
    barrier, slack, force = _FIRST_BARRIER * scale**2, np.empty(room.shape), np.empty(room.shape)
    for at in range(len(room)):
        for limit in range(3):
            slack[at, limit] = max(abs(room[at, limit]), _FIRST_SLACK * scale)
            force[at, limit] = barrier / slack[at, limit]
    for _ in range(_MOST_ROUNDS):
        barrier = max(barrier * _SHRINK, _LAST_BARRIER * scale**2)
        change[:] = 0.0
        left, gap = _advance(layout, matrix.copy(), change, room, slack, force, barrier)
        if left > -_TOLERANCE * scale and gap < 10 * _LAST_BARRIER * scale**2:
            return True
    return False


@kernel
def _room(coefficients: Floats, least_rise: Floats, most_bend: Floats) -> tuple[Floats, float]:
    """How far each rise is above its limit, and the bend into it below and above its two; and the worst breach."""
    room, breach = np.empty((len(coefficients) - 1, 3)), 0.0
    for at in range(len(room)):
        rise = coefficients[at + 1] - coefficients[at]
        bend = rise - (coefficients[at] - coefficients[at - 1]) if at else 0.0
        room[at, 0], room[at, 1], room[at, 2] = rise - least_rise[at], most_bend[at] - bend, most_bend[at] + bend
        breach = max(breach, -room[at, 0], -room[at, 1], -room[at, 2])
    return room, breach


@kernel
def _advance(
    layout: Layout, matrix: Floats, change: Floats, room: Floats, slack: Floats, force: Floats, barrier: float
) -> tuple[float, float]:
    """One Newton step: set `change` to the move from the free minimum, and update `slack` and `force`.

    Returns the least room that the move leaves, and the largest product of a slack and its force.
    """
    rows = layout.coefficient
    stiffness, push = np.empty(room.shape), np.empty(room.shape)
    for at in range(len(room)):
        for limit in range(3):
            inverse = 1 / (slack[at, limit] + _GIVE * force[at, limit])
            stiffness[at, limit] = force[at, limit] * inverse
            push[at, limit] = barrier * inverse + force[at, limit] - stiffness[at, limit] * room[at, limit]
        penalise(layout, matrix, at, RISE, stiffness[at, 0])
        change[rows[at]] -= push[at, 0]
        change[rows[at + 1]] += push[at, 0]
        if at:
            penalise(layout, matrix, at - 1, BEND, stiffness[at, 1] + stiffness[at, 2])
            for place in range(3):
                change[rows[at - 1 + place]] += BEND[place] * (push[at, 2] - push[at, 1])
    solve(layout, matrix, change)
    least_left, gap = np.inf, 0.0
    for at in range(len(room)):
        rise = change[rows[at + 1]] - change[rows[at]]
        bend = rise - (change[rows[at]] - change[rows[at - 1]]) if at else 0.0
        for limit in range(3):
            gained = (rise, -bend, bend)[limit]
            left = room[at, limit] + gained
            slack[at, limit] = max(left, _SHRINK * slack[at, limit])
            force[at, limit] = max(push[at, limit] - stiffness[at, limit] * gained, _SHRINK * force[at, limit])
            least_left, gap = min(least_left, left), max(gap, slack[at, limit] * force[at, limit])
    return least_left, gap


@kernel
def _clamp(coefficients: Floats, least_rise: Floats, most_bend: Floats) -> None:
    """Make the limits exact, whatever the search's tolerance left."""
    least = least_rise.copy()
    for at in range(len(least) - 2, -1, -1):
        least[at] = max(least[at], least[at + 1] - most_bend[at + 1])  # Reversing must end in time.
    before = coefficients[0]
    rise = coefficients[1] - before
    for at in range(1, len(coefficients)):
        bend = most_bend[at - 1]
        rise = max(min(max(coefficients[at] - before, rise - bend), rise + bend), least[at - 1])
        before = coefficients[at]
        coefficients[at] = coefficients[at - 1] + rise
