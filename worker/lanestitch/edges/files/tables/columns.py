"""What the columns of a table of samples mean, and the units that they are in."""

import contextlib
import logging
import re
import statistics

from lanestitch.edges.files.documents import names
from lanestitch.edges.files.documents.cells import PER_SECOND, Ambiguous, Numbers, decimal_marks, is_dated, is_missing
from lanestitch.edges.files.documents.data_sets import CORNER, Layout, layout_of, spelling
from lanestitch.edges.files.documents.names import ACROSS, ALIASES, ALONG, SIZES, candidates, plain, unit_of
from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.tables.table import Table
from lanestitch.errors import LanestitchError

_log = logging.getLogger(__name__)

_ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+(?:09|1\d)", re.IGNORECASE)
_METRIC_WIDTH = 3.5


def lacking(header: list[str], options: InputOptions) -> list[str]:
    """What a line lacks to be the header, in words for the user."""
    if is_rejects(header):
        return []
    chosen = _chosen(header, layout_of(header, options.layout), options)
    present = {field for field in ALIASES if candidates(field, header, chosen)}
    needed = [field for field, name in options.columns.items() if name]
    needed += ["id", "frame" if "frame" in present else "timestamp", *names.position_fields(present, chosen)]
    return [
        f"{field}={options.columns[field]}" if options.columns.get(field) else f"{field} (--columns {field}=NAME)"
        for field in dict.fromkeys(needed)
        if field not in present
    ]


def is_rejects(header: list[str]) -> bool:
    return {"reason", "payload"} <= set(map(plain, header))


class Columns:
    def __init__(self, table: Table, options: InputOptions) -> None:
        self._table, self._options, self._where = table, options, f"{table.name}:{table.line}"
        self.layout = layout = layout_of(table.header, options.layout)
        if missing := lacking(table.header, options):
            has = ", ".join(table.header)
            raise LanestitchError(f"{table.name}: no column for {', '.join(missing)}; it has {has:.400}")
        chosen = _chosen(table.header, layout, options)
        found = {field: places for field in ALIASES if (places := candidates(field, table.header, chosen))}
        self.along, self.across = names.position_fields(found, options.columns)
        self.places = {field: self._only(field, places) for field, places in found.items()}
        """The column of each field that the table has."""
        if layout and (passage := spelling(layout.facts.passage, table.header)):
            self.places["passage"] = table.header.index(passage)
        self.frame_rate: float | None = None
        self.time_unit = self._choose_time()
        """None if the size of the times is to tell."""
        self.numbers = self._learn_numbers()
        units, pair, titles = self._layout_units(), (self.along, self.across), {f: self._title(f) for f in self.places}
        self.scales, given = names.measures_of(f"{self._where}: column", pair, titles, options.units, units)
        as_laid_out = layout if options.columns.keys().isdisjoint((*ALONG, *ACROSS)) else None
        self.corner = bool(as_laid_out and as_laid_out.facts.point == CORNER and {"length", "width"} <= titles.keys())
        self.given = given._replace(on_road=True) if as_laid_out and as_laid_out.facts.on_road else given
        self._tell(units, as_laid_out)

    def _only(self, field: str, found: list[int]) -> int:
        if len(found) > 1 and field in ("id", "timestamp", self.along, self.across):
            titles = [self._table.header[place] for place in found]
            # A bare `id` beside a `track_id` often numbers the rows.
            sure = [name for name in titles if name in (("_id", "fragment_id") if field == "id" else (field,))]
            if len(sure) == 1:
                return self._table.header.index(sure[0])
            if any(row[place] != row[found[0]] for row in self._table.sample for place in found):
                advice = "rename one" if len(set(titles)) == 1 else f"choose with --columns {field}=NAME"
                raise LanestitchError(f"{self._where}: {field} may be {' or '.join(map(repr, titles))}: {advice}")
        return found[0]

    def _choose_time(self) -> str | None:
        options, layout, cells = self._options, self.layout, self._cells("timestamp")
        rounded = bool(cells) and all(_ROUNDED.fullmatch(cell) for cell in cells)
        self.dates = any(map(is_dated, cells)) and options.frame_rate is None
        if "timestamp" in self.places and not rounded and options.frame_rate is None:
            unit = "s" if self.dates else options.time_unit or unit_of(self._title("timestamp"))
            whole = not any(re.search(r"[.,]\d\d?$|\d{4}[.,]", cell.removesuffix(".0")) for cell in cells)
            return unit if unit in PER_SECOND else layout.facts.time_unit if layout and whole else None
        self.frame_rate = options.frame_rate or (layout.facts.frame_rate if layout else None)
        cause = "no column has times"
        if rounded:
            cause = f"a spreadsheet has rounded every {self._title('timestamp')} to the likes of {cells[0]}"
        elif "frame" not in self.places:
            raise LanestitchError(f"{self._where}: --frame-rate needs frame numbers: give --columns frame=NAME")
        if self.frame_rate is None or "frame" not in self.places:
            advice = "give --frame-rate to use the frame numbers" if "frame" in self.places else "use the original file"
            raise LanestitchError(f"{self._where}: {cause}: {advice}")
        self.places["timestamp"] = self.places["frame"]
        if options.frame_rate is None and rounded:
            _log.warning("%s: %s, so times are taken from %s", self._where, cause, self._title("frame"))
        return "s"

    def _learn_numbers(self) -> Numbers:
        measured = [cell for field in ("timestamp", self.along, self.across, *SIZES) for cell in self._cells(field)]
        marks = {"."} if not self._table.delimiter else decimal_marks(measured)
        marks = marks or decimal_marks(cell for row in self._table.sample for cell in row[:100])
        if not marks and self._table.delimiter != ";" and not any("," in cell for cell in measured):
            marks = {"."}
        return Numbers(self._options.decimal or (marks.pop() if len(marks) == 1 else None))

    def _layout_units(self) -> str | None:
        """People convert a data set, and keep its names. The vehicles' widths tell."""
        with contextlib.suppress(ValueError, Ambiguous):
            if self.layout and (width := statistics.median(map(self.numbers.number, self._cells("width")))) > 0:
                return "metres" if width < _METRIC_WIDTH else "feet"
        return self.layout.facts.units if self.layout else None

    def _tell(self, units: str | None, as_laid_out: Layout | None) -> None:
        run, said = self._options.units or "feet", []
        if self.layout:
            time = f"at {self.frame_rate:g} Hz" if self.frame_rate else f"in {self.time_unit or 'seconds'}"
            place = f"{self._title(self.along)} and {self._title(self.across)} in {units}"
            place += f", at {as_laid_out.facts.point}" if as_laid_out else ""
            place += f"; results are in {run}" if units != run else ""
            said.append(f"read as {self.layout.title} (see --layout): {self._title('timestamp')} {time}; {place}")
        for field, scale in self.scales.items():
            if field == "lane":
                said.append(f"{self._title(field)} stands in for y, with lanes {scale:.3g} {run} wide")
            elif scale != 1 and (unit := unit_of(self._title(field))):
                said.append(f"{self._title(field)} is converted from {unit} to {run}")
        if said:
            self._options.say(f"{self._table.name}: {'; '.join(said)}")

    def _title(self, field: str) -> str:
        return self._table.titles[self.places[field]]

    def _cells(self, field: str) -> list[str]:
        cells = (row[self.places[field]].strip() for row in self._table.sample) if field in self.places else ()
        return [cell for cell in cells if not is_missing(cell)]


def _chosen(header: list[str], layout: Layout | None, options: InputOptions) -> dict[str, str]:
    """The user's names outrank the layout's, and one for x or y takes the place of all the layout's for it."""
    replaced = {field for group in (ALONG, ACROSS) if options.columns.keys() & set(group) for field in group}
    own = {field: name and spelling(name, header) for field, name in (layout.columns.items() if layout else ())}
    return {
        **{field: name for field, name in own.items() if name is not None and field not in replaced},
        **options.columns,
    }
