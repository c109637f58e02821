"""A road's centreline, from GeoJSON or from a table of points."""

import json
import os
from typing import Any

import numpy as np

from lanestitch.edges.files.documents.cells import Ambiguous, Numbers
from lanestitch.edges.files.documents.names import candidates, position_fields
from lanestitch.edges.files.io.formats import StrPath, label
from lanestitch.edges.files.io.source import LONGEST_RECORD, as_text, open_bytes
from lanestitch.edges.files.tables.rows import TextTable
from lanestitch.edges.roads.centreline import Points
from lanestitch.errors import LanestitchError

_FIELDS = ("x_position", "y_position", "longitude", "latitude")


def read_centreline(source: Any) -> Points:
    """From a file, a shape or points: in the order of rising x, and in the coordinates of the traffic."""
    name = label(source) if isinstance(source, str | os.PathLike) else "the line"
    try:
        pairs = (
            _read(source, name)
            if isinstance(source, str | os.PathLike)
            else getattr(source, "__geo_interface__", source)
        )
        pairs = _joined(_lines(pairs)) if isinstance(pairs, dict) else np.asarray(pairs)
        points: Points = np.array([complex(float(pair[0]), float(pair[1])) for pair in pairs], complex)
    except (ValueError, TypeError, LookupError, RecursionError, Ambiguous) as fault:
        raise LanestitchError(f"{name} is not a centreline: {fault!s:.200}") from None
    if not np.isfinite(points).all() or len(points := points.compress(np.diff(points, prepend=np.inf) != 0)) < 2:
        raise LanestitchError(f"{name} is not a centreline: it needs two points or more, each with both its numbers")
    return points


def _read(path: StrPath, name: str) -> Any:
    with open_bytes(path) as stream:
        if (text := as_text(stream, name, None)).peek().lstrip().startswith((b"{", b"[")):
            return json.loads(text.read(LONGEST_RECORD))
        table = TextTable(text, name, lambda header: [] if _places(header) else ["x and y"], "none")
        numbers = Numbers("," if any("," in cell for row in table.sample for cell in row) else ".")
        return [[numbers.number(cells[place]) for place in _places(table.header)] for _, cells in table.rows()]


def _places(header: list[str]) -> list[int]:
    found = {field: places[0] for field in _FIELDS if (places := candidates(field, header, {}))}
    pair = position_fields(found, {})
    return [found[field] for field in pair] if found.keys() >= set(pair) else [0, 1] * (header[:2] == ["1", "2"])


def _lines(shape: Any) -> list[Any]:
    if isinstance(shape, dict) and shape.get("type") in ("LineString", "MultiLineString"):
        return [shape["coordinates"]] if shape["type"] == "LineString" else list(shape["coordinates"])
    inner = shape.values() if isinstance(shape, dict) else shape if isinstance(shape, list) else ()
    return [line for each in inner for line in _lines(each)]


def _joined(lines: list[Any]) -> list[Any]:
    """A map has a road in many pieces, in any order."""
    whole = list(lines.pop(0)) if lines else []
    while lines:
        pieces = ((place, way) for place, line in enumerate(lines) for way in (line, line[::-1]))
        place, way = next((each for each in pieces if each[1][0] == whole[-1] or each[1][-1] == whole[0]), (0, []))
        if not way:
            raise ValueError("its lines do not join end to end")
        whole = whole + way if way[0] == whole[-1] else way + whole
        del lines[place]
    return whole
