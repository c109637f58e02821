"""Edie's definitions: in a cell of time and space, flow is the distance travelled over its area, and density the time
spent over its area. Speed is their ratio.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.roads.given import Floats


class Grid:
    """One road. Its cells lie between `times` and between `places`; it has a layer for each lane, or one for all."""

    def __init__(self, times: Floats, places: Floats, layers: int) -> None:
        self.times, self.places = times, places
        self.time, self.distance, self.imputed = np.zeros((3, layers, len(times) - 1, len(places) - 1))
        """Sums over the vehicles; the last is the time in which no camera saw them."""

    @property
    def area(self) -> Floats:
        return np.outer(np.diff(self.times), np.diff(self.places))

    def add(self, t: Floats, x: Floats, direction: int, layer: NDArray[np.intp], imputed: NDArray[np.bool_]) -> None:
        """Motion is straight between samples, and is cut exactly at the cells' borders."""
        if len(t) < 2:
            return
        # Counted from the grid's start, as a Unix time leaves few digits for a short step.
        t, times = t - self.times[0], self.times - self.times[0]
        cuts = np.sort(np.concatenate((t, times[(t[0] < times) & (times < t[-1])], crossings(t, x, self.places))))
        along, middle = np.interp(cuts, t, x), (cuts[1:] + cuts[:-1]) / 2
        step = np.searchsorted(t[1:-1], middle, "right")
        row = np.searchsorted(times[1:-1], middle, "right")
        place = (along[1:] + along[:-1]) / 2
        inside = (self.places[0] <= place) & (place <= self.places[-1]) & (middle >= 0) & (middle <= times[-1])
        cells = np.ravel_multi_index(
            (layer[step], row, np.searchsorted(self.places[1:-1], place, "right")), self.time.shape
        )
        spent = np.diff(cuts) * inside
        np.add.at(self.time.ravel(), cells, spent)
        np.add.at(self.distance.ravel(), cells, np.diff(along) * inside * direction)
        np.add.at(self.imputed.ravel(), cells, spent * (imputed[step] | imputed[step + 1]))


def crossings(t: Floats, x: Floats, places: Floats) -> NDArray[Any]:
    """The times at which a track passes any of the places, which rise."""
    cell = np.searchsorted(places, x)
    counts = np.abs(np.diff(cell))
    step = np.repeat(np.arange(len(counts)), counts)
    nth = np.arange(len(step)) - np.repeat(counts.cumsum() - counts, counts)
    place = places[np.minimum(cell[:-1], cell[1:])[step] + nth]
    times: NDArray[Any] = t[step] + np.diff(t)[step] * (place - x[step]) / np.diff(x)[step]
    return times


def borders(low: float, high: float, size: float) -> Floats:
    """At the multiples of `size`. The outer cells end with the data, which would otherwise seem thin there."""
    inner = np.arange(np.floor(low / size + 0.1) + 1, np.ceil(high / size - 0.1)) * size
    return np.concatenate(([low], inner, [high if high > low else low + size]))
