"""The samples that a time-space diagram shows, in flat arrays."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lanestitch.lab.tidying import usable_samples
from lanestitch.stream.records.public import Fragment, Trajectory

Road = tuple[str, int]
Samples = NDArray[Any]

SAMPLE = np.dtype([("time", "f8"), ("x", "f8"), ("y", "f4"), ("speed", "f4"), ("imputed", "?"), ("track", "i4")])

_FASTEST = 1000.0  # Feet a second.


@dataclass(frozen=True, kw_only=True)
class View:
    """The part of a recording to draw."""

    corridor: str | None = None
    direction: int | None = None
    times: tuple[float, float] = (-math.inf, math.inf)
    """Unix seconds."""
    x_range: tuple[float, float] = (-math.inf, math.inf)


NOTHING = View(times=(math.inf, -math.inf))


class Extent:
    """The times and places of all the samples that were offered, in view or not."""

    def __init__(self) -> None:
        self.roads: set[Road] = set()
        self._first_time = self.least_x = math.inf
        self.last_time = self.most_x = -math.inf

    @property
    def origin(self) -> float:
        """The whole second from which times are counted."""
        return math.floor(self._first_time) if self.roads else 0.0

    def add(self, road: Road, samples: Samples) -> None:
        self.roads.add(road)
        time, x = samples["time"], samples["x"]
        self._first_time, self.last_time = min(self._first_time, time.item(0)), max(self.last_time, time.item(-1))
        self.least_x, self.most_x = min(self.least_x, x.min()), max(self.most_x, x.max())


def gather(records: Iterable[Fragment | Trajectory], view: View, extent: Extent) -> dict[Road, Samples]:
    """The samples in view, for each corridor and direction. Memory follows what is in view, not the file."""
    roads: dict[Road, list[Samples]] = defaultdict(list)
    for record in records:
        if not len(samples := samples_in(record)):
            continue
        extent.add((record.corridor, record.direction), samples)
        if view.corridor not in (None, record.corridor) or view.direction not in (None, record.direction):
            continue
        inside = (view.times[0] <= samples["time"]) & (samples["time"] <= view.times[1])
        inside &= (view.x_range[0] <= samples["x"]) & (samples["x"] <= view.x_range[1])
        if inside.any():
            tracks = roads[record.corridor, record.direction]
            samples["track"] = len(tracks)
            tracks.append(samples if inside.all() else samples[inside])
    return {road: np.concatenate(tracks, dtype=SAMPLE) for road, tracks in roads.items()}


def samples_in(record: Fragment | Trajectory) -> Samples:
    time, x, y = (np.asarray(values, float) for values in (record.timestamp, record.x_position, record.y_position))
    if not time.shape == x.shape == y.shape:
        return np.zeros(0, SAMPLE)
    kept = usable_samples(time, x, y)
    time, x = time[kept], x[kept]
    samples = np.zeros(len(time), SAMPLE)
    samples["time"], samples["x"], samples["y"] = time, x, y[kept]
    if isinstance(record, Trajectory):
        samples["speed"], samples["imputed"] = record.speed[kept].clip(0, _FASTEST), record.imputed[kept]
    elif len(time) > 1:
        # Over a second, since the step from one raw sample to the next is mostly noise.
        before, after = np.maximum(time - 0.5, time[0]), np.minimum(time + 0.5, time[-1])
        travelled = (np.interp(after, time, x) - np.interp(before, time, x)) * record.direction
        samples["speed"] = travelled / np.maximum(after - before, 1e-3)
    return samples


def thinned(samples: Samples, seconds: float) -> Samples:
    """About one sample in so many seconds, with both ends of every track and of every imputed stretch."""
    tick = samples["time"] // seconds
    edge = (np.diff(samples["track"]) != 0) | np.diff(samples["imputed"])
    keep = np.concatenate(([True], edge | (np.diff(tick) != 0))) | np.concatenate((edge, [True]))
    return samples[keep] if len(samples) else samples
