"""Where the lanes are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Feet.
_LANE_BIN = 0.5
_NARROWEST_LANE = 8.0
_WIDEST_ROAD = 1000.0
_QUIETEST_LANE = 0.04  # As a share of the busiest.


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
    return np.array([centre / feet_per_unit for centre in sorted(centres) or [middle]])
