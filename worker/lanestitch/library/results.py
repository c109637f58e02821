"""What `stitch` and `read` give: tracks that turn into tables, measures and pictures."""

import json
from collections.abc import Callable, Collection, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from lanestitch.edges.files import open_writer
from lanestitch.edges.files.documents.layouts import Beside, document_of
from lanestitch.edges.files.io.formats import Kind, StrPath
from lanestitch.edges.files.writing.tables import column_of, columns_of
from lanestitch.edges.text import one_line
from lanestitch.errors import LanestitchError
from lanestitch.lab.measures.files import as_arrow, write_table
from lanestitch.lab.measures.lanes import Lanes
from lanestitch.lab.measures.traffic import Cells, Columns, Traffic
from lanestitch.lab.pictures import HOW_TO_INSTALL, can_draw
from lanestitch.stream.records.public import Fragment, Reject, Trajectory
from lanestitch.stream.records.settings import FEET_PER_UNIT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Track = TypeVar("Track", Fragment, Trajectory)

_NOT_IN_TABLES = ("links", "format_version")
_NUMBERS = {
    "direction": int,
    "late": bool,
    **dict.fromkeys(("length", "width", "height", "detection_confidence"), float),
}


class Table(dict[str, Any]):
    """Columns by name, as numpy arrays."""

    def to_pandas(self) -> Any:
        try:
            return import_module("pandas").DataFrame(dict(self))
        except ImportError:
            remedy = "install lanestitch with its `all` extra, or run `pip install pandas`"
            raise LanestitchError(f"to_pandas() needs pandas: {remedy}") from None

    def to_arrow(self) -> Any:
        return as_arrow(self)

    def write(self, path: StrPath) -> None:
        write_table(path, self)


class Measures(Table):
    """A row for each cell of time and space; and in `vehicles`, a row for each vehicle."""

    def __init__(self, traffic: Traffic) -> None:
        super().__init__(traffic.grid())
        self.vehicles, self._traffic = Table(traffic.vehicles()), traffic

    def plot(self, path: StrPath | None = None, *, lanes: Collection[int] = ()) -> "Figure":
        """The speed field, saved if a path is given."""
        _need_matplotlib()
        from lanestitch.lab.pictures import speed_field

        return speed_field.draw(Path(path) if path else None, self._traffic, lanes)

    def __repr__(self) -> str:
        return f"{len(self['direction']):,} cells of {', '.join(self)}; and {len(self.vehicles['id']):,} vehicles"


class Tracks(Sequence[Track]):
    """A sequence of fragments or of trajectories."""

    _KIND: Kind = "fragments"

    def __init__(
        self, tracks: list[Track], rejects: list[Reject], units: str, beside: Callable[[Any], Beside], notes: list[str]
    ) -> None:
        self._tracks: list[Track] = tracks
        self.rejects, self.units, self.beside, self._summary = rejects, units, beside, notes[0]
        self.notes = notes[1:]
        """What was assumed about the source, and what was done to it."""

    def to_pandas(self) -> Any:
        """A row for each sample, with its lane."""
        return Table(self._columns()).to_pandas()

    def to_arrow(self) -> Any:
        """A row for each sample, with its lane."""
        return as_arrow(self._columns())

    def write(self, path: StrPath) -> None:
        """In the format that its name asks for."""
        with open_writer(path, self._KIND) as writer:
            for track in self:
                writer.write(track, self.beside(track))

    def measure(
        self,
        seconds: float = 10.0,
        length: float | None = None,
        *,
        by_lane: bool = False,
        x_from: float | None = None,
        x_to: float | None = None,
    ) -> Measures:
        """Flow, density and speed in cells of `seconds` by `length` (100 feet or 30 metres), and travel times."""
        cells = Cells(seconds=seconds, length=length, by_lane=by_lane, x_from=x_from, x_to=x_to)
        return Measures(Traffic(self, self.units, cells))

    def plot(self, path: StrPath | None = None, *, colour: str = "vehicle", lanes: Collection[int] = ()) -> "Figure":
        """A time-space diagram of each lane, coloured by `vehicle` or by `speed`, and saved if a path is given."""
        _need_matplotlib()
        from lanestitch.lab.pictures import time_space
        from lanestitch.lab.pictures.points import Extent, View, gather

        if colour not in ("vehicle", "speed"):
            raise ValueError(f"colour is 'vehicle' or 'speed', not {colour!r}")
        column = time_space.Column(
            "stitched" if self._KIND == "trajectories" else "read", self._KIND, gather(self, View(), extent := Extent())
        )
        if not column.roads:
            raise LanestitchError("there is nothing to draw")
        saved, by_speed = Path(path) if path else None, colour == "speed"
        return time_space.draw(saved, [column], extent.origin, units=self.units, by_speed=by_speed, lanes=lanes)

    def __len__(self) -> int:
        return len(self._tracks)

    @overload
    def __getitem__(self, place: int) -> Track: ...
    @overload
    def __getitem__(self, place: slice) -> list[Track]: ...
    def __getitem__(self, place: int | slice) -> Track | list[Track]:
        return self._tracks[place]

    def __repr__(self) -> str:
        return "\n".join(map(one_line, (*self._summary.split("\n"), *self.notes)))

    def _columns(self) -> Columns:
        tracks: list[Track] = [
            each for each in self if np.shape(each.timestamp) == np.shape(each.x_position) == np.shape(each.y_position)
        ]
        documents: list[dict[str, Any]] = [document_of(each) | self.beside(each) for each in tracks]
        lanes, roads = Lanes(FEET_PER_UNIT[self.units]), [(each.corridor, each.direction) for each in tracks]
        known = [np.isfinite(each["y_position"]) for each in documents]
        for road, document, kept in zip(roads, documents, known, strict=True):
            if kept.any():
                lanes.add(road, document["y_position"][kept])
        for road, document, kept in zip(roads, documents, known, strict=True):
            document["lane"] = np.zeros(len(kept), int)
            if kept.any():
                document["lane"][kept] = lanes.of(road, document["timestamp"][kept], document["y_position"][kept])
            if "fragment_ids" in document:
                document["fragment_ids"] = json.dumps(document["fragment_ids"], ensure_ascii=False)
        columns = {}
        for name in columns_of(self._KIND, [*(self.beside(tracks[0]) if tracks else ()), "lane"]):
            if name not in _NOT_IN_TABLES:
                values, rows = column_of(documents, name)
                columns[name] = values if rows is None else np.array(values, _NUMBERS.get(name, object))[rows]
        return columns


class Result(Tracks[Trajectory]):
    """The trajectories of a recording, and the records that are in none of them."""

    _KIND = "trajectories"

    @property
    def trajectories(self) -> list[Trajectory]:
        return self._tracks


def _need_matplotlib() -> None:
    if not can_draw():
        raise LanestitchError(HOW_TO_INSTALL)
