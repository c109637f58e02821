"""Where the lanes are."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Feet.
_LANE_BIN = 0.5
_NARROWEST_LANE = 8.0
_HALF_A_LANE = 6.0
_WIDEST_ROAD = 1000.0
_QUIETEST_LANE = 0.04  # As a share of the busiest.
_ASTRAY = 0.1  # The same. Lane changes make less.


def lane_centres(y: NDArray[Any], feet_per_unit: float) -> NDArray[np.float64]:
    """Where across the road the samples crowd, in rising order."""
    feet, middle = y * feet_per_unit, float(np.median(y)) * feet_per_unit
    counts, edges = np.histogram(
        feet, int(_WIDEST_ROAD / _LANE_BIN), (middle - _WIDEST_ROAD / 2, middle + _WIDEST_ROAD / 2)
    )
    crowding = np.convolve(counts, np.hanning(int(_NARROWEST_LANE / _LANE_BIN) + 1), "same")
    is_peak = (crowding >= np.roll(crowding, 1)) & (crowding >= np.roll(crowding, -1))
    peaks = np.flatnonzero(is_peak & (crowding > _QUIETEST_LANE * crowding.max()))
    centres: list[float] = []
    for place in edges[peaks[np.argsort(-crowding[peaks], kind="stable")]].tolist():
        if all(abs(place - centre) >= _NARROWEST_LANE for centre in centres):
            centres.append(place)
    centres = sorted(centres) or [middle]
    return np.asarray(np.sort([*centres, *_between(centres, feet)]) / feet_per_unit)


def _between(centres: list[float], feet: NDArray[Any]) -> Iterator[float]:
    """Where drivers cannot see the lines, a quiet lane makes no peak. It shows as traffic that fits no other lane."""
    busiest = max(np.count_nonzero(abs(feet - centre) <= _HALF_A_LANE) for centre in centres)
    for low, high in pairwise(centres):
        astray = feet[(low + _HALF_A_LANE < feet) & (feet < high - _HALF_A_LANE)]
        if 2 * _NARROWEST_LANE <= high - low < 6 * _HALF_A_LANE and len(astray) > _ASTRAY * busiest:
            yield float(np.median(astray))
