"""The lane that each sample is in."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.roads.given import Floats
from lanestitch.edges.roads.lanes import lane_centres

Road = tuple[str, int]

_MOST_KEPT = 200_000
_WITHIN = 0.3
"""A vehicle has entered a lane once it is this near to its centre, as a share of the way to the next."""
_STAY = 1.0
"""And once it has stayed for so many seconds."""


class Lanes:
    """Show it every track, and then ask. Lanes count from 1 on each road, in order of rising y."""

    def __init__(self, feet_per_unit: float) -> None:
        self._feet = feet_per_unit
        self._seen: dict[Road, list[Floats]] = defaultdict(list)
        self._centres: dict[Road, Floats] = {}
        self._stride, self._kept, self._phase = 1, 0, 0

    def add(self, road: Road, y: Floats) -> None:
        self._phase += 1
        self._centres.pop(road, None)
        self._seen[road].append(y[self._phase % min(self._stride, len(y)) :: self._stride].copy())
        self._kept += len(self._seen[road][-1])
        if self._kept > _MOST_KEPT:
            self._seen.update({each: [np.concatenate(parts)[::2]] for each, parts in self._seen.items()})
            self._stride, self._kept = 2 * self._stride, self._kept // 2

    def centres(self, road: Road) -> Floats:
        if road not in self._centres:
            self._centres[road] = lane_centres(np.concatenate(self._seen[road]), self._feet)
        return self._centres[road]

    def of(self, road: Road, t: Floats, y: Floats) -> NDArray[np.intp]:
        """A vehicle that only strays over a line keeps its lane."""
        centres = self.centres(road)
        place = np.interp(y, centres, np.arange(1.0, len(centres) + 1))
        lanes: NDArray[np.intp] = np.rint(place).astype(np.intp)
        starts = np.flatnonzero(np.diff(lanes, prepend=0))
        if len(starts) < 2:
            return lanes
        stays = np.diff(t[starts], append=np.inf) >= _STAY
        stays[0] = True
        entered = stays & (np.minimum.reduceat(np.abs(place - lanes), starts) < _WITHIN)
        latest = np.maximum.accumulate(np.where(entered, np.arange(len(starts)), entered.argmax()))
        return np.repeat(lanes[starts][latest], np.diff(starts, append=len(lanes)))
