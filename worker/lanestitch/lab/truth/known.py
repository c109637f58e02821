"""What is known for certain about a recording: whose each fragment is, how vehicles moved, what was faulty."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Label(NamedTuple):
    vehicle_id: str
    """Empty for a ghost."""
    samples: int = 1
    """The fragment's weight in IDF1."""


Truth = Mapping[str, Label]
"""By fragment id, in order of last timestamp."""


class Motion(NamedTuple):
    vehicle_id: str
    timestamp: NDArray[np.float64]
    x_position: NDArray[np.float64]
    y_position: NDArray[np.float64]
    length: float | None = None
    width: float | None = None


class KnownFault(NamedTuple):
    """A camera's error or a dark stretch, for one spell, in the recording's coordinates and units."""

    direction: int
    camera: str
    """Empty for a dark stretch."""
    begin: float
    end: float
    since: float
    until: float
    clock: float
    """Reported less true, like `along` (x) and `across` (y). Of an error that grows, what it has reached by `until`."""
    along: float
    across: float
    dark: bool
