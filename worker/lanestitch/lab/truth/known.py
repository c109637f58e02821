"""What is known for certain about a recording: whose each fragment is, and how each vehicle moved."""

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
