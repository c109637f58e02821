"""Other programs' tracks may have holes, and samples out of order. What is measured or drawn has neither."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lanestitch.stream.records.public import Trajectory

_LARGEST = 1e15


def usable_samples(
    time: NDArray[np.float64], x: NDArray[np.float64], y: NDArray[np.float64]
) -> slice | NDArray[np.intp]:
    """Picks the samples that have a time and a place, in order of time."""
    known = (abs(time) < _LARGEST) & (abs(x) < _LARGEST) & (abs(y) < _LARGEST)
    if known.all() and (time[:-1] <= time[1:]).all():
        return slice(None)
    return np.flatnonzero(known)[time[known].argsort(kind="stable")]


def usable(trajectory: Trajectory) -> Trajectory:
    kept = usable_samples(trajectory.timestamp, trajectory.x_position, trajectory.y_position)
    arrays = ("timestamp", "x_position", "y_position", "speed", "imputed")
    return replace(trajectory, **{name: getattr(trajectory, name)[kept] for name in arrays})
