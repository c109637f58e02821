"""Measure tracks: a row for each cell of a grid, and a row for each vehicle."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.roads.given import Floats
from lanestitch.edges.sorting import Sorter
from lanestitch.errors import LanestitchError, SettingsError
from lanestitch.lab.measures.edie import Grid, borders, crossings
from lanestitch.lab.measures.lanes import Lanes, Road
from lanestitch.lab.tidying import usable_samples
from lanestitch.stream.records.public import Fragment, Trajectory
from lanestitch.stream.records.settings import FEET_PER_UNIT

Columns = dict[str, NDArray[Any]]

_MOST_CELLS = 20_000_000
_HOUR = 3600.0


class Scale(NamedTuple):
    """The units in which traffic is spoken of."""

    long: float
    """A mile or a kilometre, in the run's unit."""
    cell: float
    short_name: str
    density_name: str
    speed_name: str


SCALES = {
    "feet": Scale(5280.0, 100.0, "ft", "density_per_mile", "speed_mph"),
    "metres": Scale(1000.0, 30.0, "m", "density_per_km", "speed_kmh"),
}


@dataclass(frozen=True, kw_only=True)
class Cells:
    """How the road is divided."""

    seconds: float = 10.0
    length: float | None = None
    by_lane: bool = False
    x_from: float | None = None
    x_to: float | None = None
    times: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        for name, size in ("seconds", self.seconds), ("length", self.length):
            if size is not None and not 0 < size < math.inf:
                raise SettingsError(f"--{name} must be above 0, not {size:g}")
        if not self.x_range[0] < self.x_range[1]:
            raise SettingsError("--x-from must be less than --x-to, whatever the direction")

    @property
    def x_range(self) -> tuple[float, float]:
        return -math.inf if self.x_from is None else self.x_from, math.inf if self.x_to is None else self.x_to


class _Track(NamedTuple):
    id: str
    continues: str | None
    road: Road
    t: Floats
    x: Floats
    y: Floats
    imputed: NDArray[np.bool_]


@dataclass(slots=True)
class _Passage:
    """A vehicle's, which may come in several trajectories."""

    id: str
    road: Road
    first: tuple[float, float, int]
    """Time, place and lane."""
    last: tuple[float, float, int]
    lane_changes: int = 0
    imputed: float = 0.0


class Traffic:
    """The tracks are read once, and wait on disk until the lanes and the extent of each road are known."""

    def __init__(self, tracks: Iterable[Fragment | Trajectory], units: str, cells: Cells) -> None:
        self.scale, self.cells, self.lanes = SCALES[units], cells, Lanes(FEET_PER_UNIT[units])
        self._passages: list[_Passage] = []
        self._open: dict[str, _Passage] = {}
        extents: dict[Road, Floats] = {}
        with Sorter[tuple[int, _Track]]() as held:
            for number, track in enumerate(_usable(tracks)):
                self.lanes.add(track.road, track.y)
                extent = np.array([-track.t[0], track.t[-1], -track.x.min(), track.x.max()])
                extents[track.road] = np.maximum(extents.get(track.road, extent), extent)
                held.add((number, track), 25 * len(track.t))
            roads = sorted(extents, key=lambda road: (road[0], -road[1]))
            self.grids = {road: grid for road in roads if (grid := self._grid(road, *extents[road]))}
            for _, track in held:
                lanes = self.lanes.of(track.road, track.t, track.y)
                if grid := self.grids.get(track.road):
                    grid.add(track.t, track.x, track.road[1], (lanes - 1) * cells.by_lane, track.imputed)
                self._follow(track, lanes)

    def grid(self) -> Columns:
        """An empty cell has no speed. Without `by_lane`, flow and density are of all lanes together."""
        parts, scale = [], self.scale
        for (corridor, direction), grid in self.grids.items():
            lane, row, column = np.indices(grid.time.shape).reshape(3, -1)
            with np.errstate(invalid="ignore", divide="ignore"):
                speed, imputed = (
                    np.where(grid.time > 1e-9, each / grid.time, np.nan) for each in (grid.distance, grid.imputed)
                )
            part = {"corridor": np.full(len(row), corridor, object), "direction": np.full(len(row), direction)}
            part |= {"lane": lane + 1} if self.cells.by_lane else {}
            part |= {"time_from": grid.times[row], "time_to": grid.times[row + 1]}
            part |= {"x_from": grid.places[column], "x_to": grid.places[column + 1]}
            part["flow_per_hour"] = (grid.distance / grid.area).ravel() * _HOUR
            part[scale.density_name] = (grid.time / grid.area).ravel() * scale.long
            parts.append(part | {scale.speed_name: speed.ravel() * _HOUR / scale.long, "imputed": imputed.ravel()})
        if not parts:
            raise LanestitchError("there is nothing to measure: no track has samples there")
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def vehicles(self) -> Columns:
        """One that was not seen at both of `x_from` and `x_to`, where those are given, has no travel time."""
        passages = self._passages
        first, last = (
            np.array([getattr(each, end) for each in passages]).reshape(-1, 3).T for end in ("first", "last")
        )
        direction = np.array([each.road[1] for each in passages], int)
        duration, distance = last[0] - first[0], (last[1] - first[1]) * direction
        low, high = self.cells.x_range
        whole = (np.isinf(low) | (np.minimum(first[1], last[1]) <= low + 1e-3)) & (duration > 0)
        whole &= np.isinf(high) | (np.maximum(first[1], last[1]) >= high - 1e-3)
        timed = np.where(whole, duration, np.nan)
        return {
            "id": np.array([each.id for each in passages], object),
            "corridor": np.array([each.road[0] for each in passages], object),
            "direction": direction,
            **{"time_from": first[0], "time_to": last[0], "x_from": first[1], "x_to": last[1]},
            **{"travel_time": timed, "distance": distance},
            self.scale.speed_name: distance / timed * _HOUR / self.scale.long,
            **{"first_lane": first[2].astype(int), "last_lane": last[2].astype(int)},
            "lane_changes": np.array([each.lane_changes for each in passages], int),
            "imputed": np.array([each.imputed for each in passages]) / np.where(duration > 0, duration, np.nan),
        }

    def _grid(self, road: Road, before: float, end: float, behind: float, ahead: float) -> Grid | None:
        cells, length = self.cells, self.cells.length or self.scale.cell
        start, end = max(-before, cells.times[0]), min(end, cells.times[1])
        low, high = max(-behind, cells.x_range[0]), min(ahead, cells.x_range[1])
        if start > end or low > high:
            return None
        layers = len(self.lanes.centres(road)) if cells.by_lane else 1
        if (count := layers * (1 + (end - start) / cells.seconds) * (1 + (high - low) / length)) > _MOST_CELLS:
            raise LanestitchError(
                f"{end - start:,.0f} s by {high - low:,.0f} {self.scale.short_name} make {count:,.0f} cells, "
                f"and the limit is {_MOST_CELLS:,}: choose larger ones with --seconds and --length"
            )
        return Grid(borders(start, end, cells.seconds), borders(low, high, length), layers)

    def _follow(self, track: _Track, lanes: NDArray[np.intp]) -> None:
        low, high = self.cells.x_range
        inside = track.t[(low <= track.x) & (track.x <= high)]
        times = np.append(inside, crossings(track.t, track.x, np.array([low, high])))
        if not len(times):
            return
        ends = np.array([times.min(), times.max()])
        start, stop = np.searchsorted(track.t, ends, "right") - 1
        first, last = zip(
            ends.tolist(), np.interp(ends, track.t, track.x).tolist(), lanes[[start, stop]].tolist(), strict=True
        )
        if (passage := self._open.pop(track.continues or "", None)) is None:
            self._passages.append(passage := _Passage(track.id, track.road, first, first))
        passage.lane_changes += int(np.abs(np.diff(lanes[start : stop + 1], prepend=passage.last[2])).sum())
        passage.imputed += float(np.diff(track.t[start : stop + 1]) @ track.imputed[start:stop])
        passage.last, self._open[track.id] = last, passage


def _usable(tracks: Iterable[Fragment | Trajectory]) -> Iterator[_Track]:
    for track in tracks:
        t, x, y = (np.asarray(each, float) for each in (track.timestamp, track.x_position, track.y_position))
        if t.shape == x.shape == y.shape and len(t[kept := usable_samples(t, x, y)]):
            imputed = getattr(track, "imputed", np.zeros(len(t), bool))
            road, continues = (track.corridor, track.direction), getattr(track, "continues", None)
            yield _Track(track.id, continues, road, t[kept], x[kept], y[kept], imputed[kept])
