"""What the columns of a table of samples mean, and the units that they are in."""

import logging
import re
from collections.abc import Mapping

from lanestitch.edges.files.documents.cells import PER_SECOND, Numbers, decimal_marks, is_missing
from lanestitch.edges.files.documents.names import (
    ALIASES,
    ALONG,
    LENGTHS,
    along_field,
    candidates,
    plain,
    unit_fault,
    unit_of,
)
from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.tables.rows import Table
from lanestitch.errors import LanestitchError

_log = logging.getLogger(__name__)

_ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+(?:09|1\d)", re.IGNORECASE)

_NGSIM = {"x_front": "Local_Y", "y_position": "Local_X", "corridor": "Location", "direction": ""}
"""NGSIM measures the front of a vehicle, with y along the road, and its Direction is a compass point."""
_NGSIM_FRAME_RATE = 10.0


def lacking(header: list[str], options: InputOptions) -> list[str]:
    """What a line lacks to be the header, in words for the user."""
    if is_rejects(header):
        return []
    chosen = _chosen(header, options)
    needed: list[tuple[str, ...]] = [(field,) for field, name in options.columns.items() if name]
    needed += [
        need for need in (("id",), ("timestamp", "frame"), tuple(ALONG), ("y_position",)) if need[:1] not in needed
    ]
    missing = [need[0] for need in needed if not any(candidates(field, header, chosen) for field in need)]
    return [
        f"{field}={options.columns[field]}" if options.columns.get(field) else f"{field} (--columns {field}=NAME)"
        for field in missing
    ]


def is_rejects(header: list[str]) -> bool:
    return {"reason", "payload"} <= set(map(plain, header))


class Columns:
    def __init__(self, table: Table, options: InputOptions) -> None:
        self._table, self._where = table, f"{table.name}:{table.line}"
        self._ngsim = _is_ngsim(table.header)
        self.places = self._find_places(_chosen(table.header, options))
        """The column of each field that the table has."""
        self.along = along_field(self.places, options.columns) or "x_position"
        self._check_units(options.units)
        self.per_second = self._choose_time(options)
        """Ticks of the time column in a second; None if their size is to tell."""
        self.dates = any(":" in cell for cell in self._cells("timestamp"))
        self.numbers = self._learn_numbers(options.decimal)
        totals = [place for place, name in enumerate(table.header) if plain(name) == "totalframes"]
        self.passage = totals[:1] if self._ngsim else []
        """NGSIM numbers vehicles afresh in each period, and periods overlap: the count of frames tells them apart."""

    def _find_places(self, chosen: Mapping[str, str]) -> dict[str, int]:
        header, places = self._table.header, {}
        for field in ALIASES:
            found = candidates(field, header, chosen)
            if len(found) > 1 and field in {"id", "timestamp", *ALONG, "y_position"}:
                names = [header[place] for place in found]
                # A bare `id` beside a `track_id` often numbers the rows.
                sure = [name for name in names if name in (("_id", "fragment_id") if field == "id" else (field,))]
                if len(sure) == 1:
                    found = [header.index(sure[0])]
                elif any(row[place] != row[found[0]] for row in self._table.sample for place in found):
                    advice = "rename one" if len(set(names)) == 1 else f"choose with --columns {field}=NAME"
                    raise LanestitchError(f"{self._where}: {field} may be {' or '.join(map(repr, names))}: {advice}")
            if found:
                places[field] = found[0]
        return places

    def _check_units(self, units: str | None) -> None:
        for field, place in self.places.items():
            if fault := unit_fault(field, self._table.titles[place], units):
                raise LanestitchError(f"{self._where}: column {fault}")

    def _choose_time(self, options: InputOptions) -> float | None:
        cells = self._cells("timestamp")
        rounded = bool(cells) and all(_ROUNDED.fullmatch(cell) for cell in cells)
        if "timestamp" in self.places and not rounded and options.frame_rate is None:
            unit = options.time_unit or unit_of(self._table.titles[self.places["timestamp"]])
            if (
                unit is None
                and self._ngsim
                and not any(re.search(r"[.,]\d{1,2}$", cell.removesuffix(".0")) for cell in cells)
            ):
                unit = "ms"
            return PER_SECOND.get(unit or "")
        rate = options.frame_rate or (_NGSIM_FRAME_RATE if self._ngsim else None)
        cause = "no column has times"
        if rounded:
            name = self._table.header[self.places["timestamp"]]
            cause = f"a spreadsheet has rounded every {name} to the likes of {cells[0]}"
        elif "frame" not in self.places:
            raise LanestitchError(
                f"{self._where}: --frame-rate needs frame numbers: name them with --columns frame=NAME"
            )
        if rate is None or "frame" not in self.places:
            advice = "give --frame-rate to use the frame numbers" if "frame" in self.places else "use the original file"
            raise LanestitchError(f"{self._where}: {cause}: {advice}")
        self.places["timestamp"] = self.places["frame"]
        if options.frame_rate is None:
            frame = self._table.header[self.places["frame"]]
            _log.warning("%s: %s, so times are taken from %s at %g Hz", self._where, cause, frame, rate)
        return rate

    def _learn_numbers(self, decimal: str | None) -> Numbers:
        measured = [cell for field in ("timestamp", *LENGTHS) for cell in self._cells(field)]
        marks = decimal_marks(measured) or decimal_marks(cell for row in self._table.sample for cell in row)
        if not marks and self._table.delimiter != ";" and not any("," in cell for cell in measured):
            marks = {"."}
        return Numbers(decimal or (marks.pop() if len(marks) == 1 else None))

    def _cells(self, field: str) -> list[str]:
        cells = (row[self.places[field]].strip() for row in self._table.sample) if field in self.places else ()
        return [cell for cell in cells if not is_missing(cell)]


def _is_ngsim(header: list[str]) -> bool:
    return {"vehicleid", "localx", "localy"} <= set(map(plain, header))


def _chosen(header: list[str], options: InputOptions) -> Mapping[str, str]:
    return {**_NGSIM, **options.columns} if _is_ngsim(header) else options.columns
