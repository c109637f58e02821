"""The linear system behind a fit: a band of spline coefficients, with each fragment's offset slotted in.

An offset is coupled to all the coefficients under its fragment, so it is placed just after the last of them. A matrix
is stored by rows, each from its first non-zero entry to the diagonal. Factoring fills in nothing outside those rows,
so time and memory are linear in the length of the trajectory.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned  # As an index, it spares numba's check for a negative one.

from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import Floats, Integers

NO_OFFSET = -1

# Differences of neighbouring coefficients, which stand for speed, acceleration and jerk.
RISE = (-1.0, 1.0)
BEND = (1.0, -2.0, 1.0)
TWIST = (-1.0, 3.0, -3.0, 1.0)

_MOST_AT_ONCE = 12  # Work is cubic in the offsets that overlap, so any further fragments go without.
_LEAST_PIVOT = 1e-14  # As a share of its diagonal entry: what is smaller is rounding error.


class Layout(NamedTuple):
    coefficient: Integers
    """The row of each spline coefficient."""
    offset: Integers
    """The row of each fragment's offset, or `NO_OFFSET`."""
    first: Integers
    """The first column that each row stores."""
    base: Integers
    """Entry (row, column) is stored at `base[row] + column`."""


@kernel
def lay_out(cell: Integers, edges: Integers, coefficients: int) -> Layout:
    """`cell` is the first of the four coefficients under each sample; fragments run from one of `edges` to the next."""
    fragments = len(edges) - 1
    offset = np.empty(fragments, np.int64)
    offsets_after = np.zeros(coefficients, np.int64)
    busy_until = np.zeros(_MOST_AT_ONCE, np.int64)
    rows = coefficients
    for fragment in range(fragments):
        offset[fragment] = NO_OFFSET
        last = cell[edges[fragment + 1] - 1] + 3
        for turn in range(_MOST_AT_ONCE):
            if busy_until[turn] <= cell[edges[fragment]] + 3:
                busy_until[turn] = last + 1
                offsets_after[last] += 1
                offset[fragment] = offsets_after[last]
                rows += 1
                break
    coefficient = np.zeros(coefficients, np.int64)
    first = np.zeros(rows, np.int64)
    for index in range(1, coefficients):
        coefficient[index] = coefficient[index - 1] + offsets_after[index - 1] + 1
        first[coefficient[index]] = coefficient[max(index - 3, 0)]
    for fragment in range(fragments):
        if offset[fragment] != NO_OFFSET:
            offset[fragment] += coefficient[cell[edges[fragment + 1] - 1] + 3]
            first[offset[fragment]] = coefficient[cell[edges[fragment]]]
    base = np.zeros(rows, np.int64)
    for row in range(1, rows):
        base[row] = base[row - 1] + row - first[row]
    return Layout(coefficient, offset, first, base)


@inner
def penalise(layout: Layout, matrix: Floats, at: int, stencil: tuple[float, ...], weight: float) -> None:
    """Add to the cost `weight` times the square of `stencil`, applied to the coefficients from `at` on."""
    rows, base = layout.coefficient, layout.base
    for later in range(len(stencil)):
        here = base[unsigned(rows[unsigned(at + later)])]
        for earlier in range(later + 1):
            matrix[unsigned(here + rows[unsigned(at + earlier)])] += weight * stencil[later] * stencil[earlier]


@kernel
def solve(layout: Layout, matrix: Floats, vector: Floats) -> None:
    """Overwrite a positive definite `matrix` with its factors, and `vector` with the solution."""
    first, base = layout.first, layout.base
    for row in range(len(vector)):
        here, begin = base[row], first[row]
        for column in range(begin + 1, row):
            there, entry = base[column], matrix[unsigned(here + column)]
            for shared in range(max(begin, first[column]), column):
                entry -= matrix[unsigned(here + shared)] * matrix[unsigned(there + shared)]
            matrix[unsigned(here + column)] = entry
        pivot, value = matrix[here + row], vector[row]
        for column in range(begin, row):
            entry = matrix[unsigned(here + column)]
            factor = entry * matrix[unsigned(base[unsigned(column)] + column)]
            matrix[unsigned(here + column)] = factor
            pivot -= factor * entry
            value -= factor * vector[unsigned(column)]
        matrix[here + row] = 1 / max(pivot, _LEAST_PIVOT * matrix[here + row])
        vector[row] = value
    for row in range(len(vector)):
        vector[row] *= matrix[base[row] + row]
    for row in range(len(vector) - 1, 0, -1):
        here, value = base[row], vector[row]
        for column in range(first[row], row):
            vector[unsigned(column)] -= matrix[unsigned(here + column)] * value
