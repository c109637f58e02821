"""The speed in each cell of time and space: a panel for each road, or for each lane."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lanestitch.errors import LanestitchError
from lanestitch.lab.measures.traffic import Traffic
from lanestitch.lab.pictures.canvas import SPEED_COLOURS, canvas, moment, short
from lanestitch.stream.records.public import DEFAULT_NAME

_MOST_PANELS = 24
_LABELS = {"speed_mph": "speed (mph)", "speed_kmh": "speed (km/h)"}


def draw(path: Path | None, traffic: Traffic, lanes: Collection[int] = ()) -> Figure:
    """White is where no vehicle was."""
    scale, by_lane = traffic.scale, traffic.cells.by_lane
    panels = [
        (road, grid, layer)
        for road, grid in traffic.grids.items()
        for layer in range(len(grid.time))
        if not lanes or layer + 1 in lanes
    ]
    if not 0 < len(panels) <= _MOST_PANELS:
        advice = "choose a corridor, a direction or lanes" if panels else "no track has samples there"
        raise LanestitchError(f"a picture has from 1 to {_MOST_PANELS} panels, and this has {len(panels)}: {advice}")
    fields = [
        np.ma.masked_less(grid.time[layer], 1e-9) ** -1 * grid.distance[layer] * 3600 / scale.long
        for _, grid, layer in panels
    ]
    speeds = np.concatenate([[1.0], *(field.compressed() for field in fields)])
    origin = np.floor(min(grid.times[0] for _, grid, _ in panels))
    height = 4.2 if len(panels) == 1 else 0.6 + 2.4 * len(panels)
    with canvas(path, 10, height) as figure:
        axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for panel, ((corridor, direction), grid, layer), field in zip(axes, panels, fields, strict=True):
            colours = {"cmap": SPEED_COLOURS, "vmin": 0, "vmax": np.quantile(speeds, 0.99)}
            mesh = panel.pcolormesh(grid.times - origin, grid.places, field.T, rasterized=True, **colours)
            name = "" if corridor == DEFAULT_NAME else f"{short(corridor)}, "
            panel.set_title(f"{name}direction {direction:+d}, {f'lane {layer + 1}' if by_lane else 'all lanes'}")
            panel.set_ylabel(f"x ({scale.short_name})")
        axes[-1].set_xlabel(f"seconds after {moment(origin)}")
        figure.colorbar(
            mesh, ax=axes, label=_LABELS[scale.speed_name], shrink=min(1, 4 / height), pad=0.015, anchor=(0, 1)
        )
    return figure
