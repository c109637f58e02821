"""Time-space diagrams: a row for each lane, and a column for each file."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lanestitch.edges.files.io.formats import Kind
from lanestitch.edges.roads.lanes import lane_centres
from lanestitch.errors import LanestitchError
from lanestitch.lab.pictures.canvas import PALETTE, SPEED_COLOURS, canvas, moment, short
from lanestitch.lab.pictures.points import SAMPLE, Road, Samples, thinned
from lanestitch.stream.records.public import DEFAULT_NAME
from lanestitch.stream.records.settings import FEET_PER_UNIT

_NOTE: dict[str, Any] = {"fontsize": 8, "color": "#555555", "verticalalignment": "bottom"}
_IMPUTED, _IMPUTED_LABEL = "#111111", "imputed: no camera saw the vehicle"
_LANE_CHANGE: dict[str, Any] = {
    "label": "changes lane",
    "linestyle": "",
    "marker": "o",
    "markersize": 3,
    "markerfacecolor": "white",
    "markeredgecolor": "#444444",
    "markeredgewidth": 0.7,
}
_ROOM_FOR_MARKS = 60  # Tracks at a moment.
_SAMPLES_ACROSS = 700  # Finer steps of time than this many to a panel cannot be seen.
_MOST_ROWS = 24
_UNIT = {"feet": "ft", "metres": "m"}
_SINGULAR = {"fragments": "fragment", "trajectories": "trajectory", "rejects": "reject"}


class Column(NamedTuple):
    name: str
    kind: Kind
    roads: Mapping[Road, Samples]


class _Lane(NamedTuple):
    road: Road
    number: int
    centre: float
    low: float
    high: float

    def holds(self, samples: Samples) -> NDArray[np.bool_]:
        return (self.low <= samples["y"]) & (samples["y"] < self.high)


def draw(
    path: Path | None,
    columns: Sequence[Column],
    origin: float,
    *,
    units: str,
    by_speed: bool = False,
    lanes: Collection[int] = (),
) -> Figure:
    """Save the diagram of columns that are not all empty, with times counted from `origin`.

    Lanes are numbered from 1 in order of rising y; all are drawn unless `lanes` names some.
    """
    everything = [samples for column in columns for samples in column.roads.values()]
    rows = _lanes(columns, units, lanes)
    start, end = min(each["time"].min() for each in everything), max(each["time"].max() for each in everything)
    top_speed = max(1.0, *(float(np.quantile(np.nan_to_num(each["speed"]), 0.99)) for each in everything))
    step = max(end - start, 1e-3) / _SAMPLES_ACROSS
    thin = [{road: thinned(samples, step) for road, samples in column.roads.items()} for column in columns]

    height = 4.2 if len(rows) == 1 else 0.6 + 2.7 * len(rows)
    with canvas(path, max(10, 6.0 * len(columns)), height) as figure:
        grid = figure.subplots(len(rows), len(columns), sharex=True, sharey="row", squeeze=False)
        for lane, panels in zip(rows, grid, strict=True):
            for column, roads, panel in zip(columns, thin, panels, strict=True):
                _draw_lane(
                    panel, roads.get(lane.road, np.zeros(0, SAMPLE)), lane, origin, top_speed if by_speed else None
                )
                panel.annotate(_lane_title(lane, units), (0, 1), (0, 3), "axes fraction", "offset points", **_NOTE)
                if lane is rows[0]:
                    panel.set_title(_column_title(column, rows), fontweight="bold", pad=18)
            panels[0].set_ylabel(f"x ({_UNIT[units]})")
            extent = np.concatenate([roads[lane.road]["x"] for roads in thin if lane.road in roads])
            panels[0].set_ylim(extent.min(), max(extent.max(), extent.min() + 1))
        for panel in grid[-1]:
            panel.set_xlim(start - origin - step, end - origin + step)
            panel.set_xlabel(f"seconds after {moment(origin)}")
        if by_speed:
            scale = ScalarMappable(Normalize(0, top_speed), SPEED_COLOURS)
            label = f"speed ({_UNIT[units]}/s)"
            figure.colorbar(scale, ax=grid, label=label, shrink=min(1, 4 / height), aspect=30, pad=0.015, anchor=(0, 1))
        if key := {
            name: line for panel in grid.flat for line, name in zip(*panel.get_legend_handles_labels(), strict=True)
        }:
            figure.legend(key.values(), key.keys(), loc="outside lower right", ncols=2, borderpad=0)
    return figure


def _lanes(columns: Sequence[Column], units: str, wanted: Collection[int]) -> list[_Lane]:
    lanes = []
    for road in sorted({road for column in columns for road in column.roads}, key=lambda road: (road[0], -road[1])):
        y = np.concatenate([column.roads[road]["y"] for column in columns if road in column.roads])
        centres = lane_centres(y, FEET_PER_UNIT[units])
        borders = [-np.inf, *(centres[:-1] + centres[1:]) / 2, np.inf]
        lanes += [_Lane(road, at + 1, centre, borders[at], borders[at + 1]) for at, centre in enumerate(centres)]
    if missing := set(wanted) - {lane.number for lane in lanes}:
        most = max(lane.number for lane in lanes)
        raise LanestitchError(f"there is no lane {min(missing)}: the samples fall into lanes 1 to {most}")
    lanes = [lane for lane in lanes if not wanted or lane.number in wanted]
    if len(lanes) > _MOST_ROWS:
        raise LanestitchError(f"{len(lanes)} lanes do not fit one picture: choose a corridor, a direction or lanes")
    return lanes


def _draw_lane(panel: Axes, samples: Samples, lane: _Lane, origin: float, top_speed: float | None) -> None:
    """One line for each colour, broken between tracks: a line for each track would take many times as long."""
    time, x = samples["time"] - origin, samples["x"]
    in_lane, same_track = lane.holds(samples), np.diff(samples["track"]) == 0
    steps = in_lane[:-1] & same_track
    imputed = samples["imputed"][:-1] | samples["imputed"][1:]
    colours: Sequence[Any]
    if top_speed is None:
        colours = PALETTE
        # Counted within the lane, so that neighbours differ.
        shade = np.unique(np.where(steps, samples["track"][:-1], -1), return_inverse=True)[1] % len(colours)
    else:
        colours = SPEED_COLOURS(np.arange(SPEED_COLOURS.N)).tolist()
        share = np.nan_to_num(samples["speed"][:-1]) / top_speed
        shade = np.clip(share * len(colours), 0, len(colours) - 1).astype(int)
    # The mean number of tracks at a moment says how much room each has.
    crowd = np.diff(time)[steps].sum() / max(np.ptp(time), 1e-3) if steps.any() else 0
    width = float(np.clip(50 / max(crowd, 1), 0.55, 1.2))
    for number, colour in enumerate(colours):
        _draw_steps(panel, time, x, steps & ~imputed & (shade == number), colour, width)
    _draw_steps(panel, time, x, steps & imputed, _IMPUTED, 0.8 * width)
    changes = np.flatnonzero(same_track & np.diff(in_lane)) + 1
    if len(changes) and crowd < _ROOM_FOR_MARKS:
        panel.plot(time[changes], x[changes], **_LANE_CHANGE)


def _draw_steps(
    panel: Axes, time: NDArray[Any], x: NDArray[Any], steps: NDArray[np.bool_], colour: Any, width: float
) -> None:
    chosen = np.flatnonzero(steps)
    if not len(chosen):
        return
    ends = np.flatnonzero(np.append(np.diff(chosen) > 1, True))
    # Each run of steps is followed by its last point and by a gap.
    places = np.repeat(ends + 1, 2)
    points = np.insert(chosen, places, np.column_stack((chosen[ends] + 1, np.full(len(ends), -1))).ravel())
    label = _IMPUTED_LABEL if colour == _IMPUTED else None
    x = np.where(points < 0, np.nan, x[points])
    panel.plot(time[points], x, color=colour, linewidth=width, solid_capstyle="round", label=label)


def _column_title(column: Column, lanes: Sequence[_Lane]) -> str:
    tracks = 0
    for road, samples in column.roads.items():
        shown = np.zeros(samples["track"][-1] + 1, bool)
        for lane in lanes:
            if lane.road == road:
                shown[samples["track"][lane.holds(samples)]] = True
        tracks += int(shown.sum())
    return f"{short(column.name)}: {tracks:,} {_SINGULAR[column.kind] if tracks == 1 else column.kind}"


def _lane_title(lane: _Lane, units: str) -> str:
    corridor, direction = lane.road
    name = "" if corridor == DEFAULT_NAME else f"{short(corridor)}, "
    return f"{name}direction {direction:+d}, lane {lane.number} (y ≈ {lane.centre:.0f} {_UNIT[units]})"
