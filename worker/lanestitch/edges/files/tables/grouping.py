"""Gather a table's rows by track, in flat memory, whatever their order."""

import contextlib
import math
import re
from array import array
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lanestitch.edges.files.documents.cells import Ambiguous, unescape
from lanestitch.edges.files.documents.values import Floats
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.io.sorting import Sorter
from lanestitch.edges.files.tables.columns import Columns
from lanestitch.edges.files.tables.rows import Table, original_bytes
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason

Chunk = tuple[tuple[str, ...], int, bytes, dict[str, str]]
"""A track's names, a serial number, some of its rows, and what they say once."""

_NAMES = ("id", "corridor", "segment", "camera")
_MEASURES = ("length", "width", "height", "detection_confidence")
_LABELS = ("direction", "vehicle_class")
_SAID_ONCE = ("fragment_ids", "links", "late", "continues")
_ROWS_IN_MEMORY = 50_000

WHOLE_WITH_POINT = re.compile(r"-?\d+[.,]0")
"""How pandas writes a column of whole numbers that has a gap. Only all of a column can tell: `1.0` may be an id."""


class Track(NamedTuple):
    """All the rows with one id, from one camera."""

    names: dict[str, str]
    values: dict[str, Floats]
    """By field, and `line`. A label is given as its place in `Samples.labels`."""


class Samples:
    def __init__(self, table: Table, columns: Columns, sorter: Sorter[Chunk], *, trajectories: bool) -> None:
        self._table, self._columns, self._sorter, places = table, columns, sorter, columns.places

        def present(fields: tuple[str, ...], of_trajectories: tuple[str, ...] = ()) -> list[str]:
            return [field for field in fields + (of_trajectories if trajectories else ()) if field in places]

        self._names = present(("id", "corridor") if trajectories else _NAMES)
        self._numeric = ["timestamp", columns.along, "y_position", *present(_MEASURES, ("speed",))]
        self._said_once = [(field, places[field]) for field in present(("format_version",), _SAID_ONCE)]
        self.labels: dict[str, dict[str, int]] = {field: {} for field in present(_LABELS, ("imputed",))}
        """The words met in each column of words, numbered."""
        self._quick = _quick_reader(columns.numbers.decimal)
        self._chunks = 0
        self._pointed = set(self._names)
        """The columns of names that hold nothing but the likes of `12.0`."""

    def gather(self) -> Iterator[Found]:
        """Read the table, and give its bad rows."""
        table, places, width = self._table, self._columns.places, len(self._table.header)
        # The id is there twice so that the key is always a tuple.
        key_of = itemgetter(*[*(places[field] for field in self._names), *self._columns.passage, places["id"]])
        quick, id_place, dated = self._quick, places["id"], self._columns.dates
        cells_of = itemgetter(*(places[field] for field in self._numeric[dated:]))
        labels = [(places[field], words) for field, words in self.labels.items()]
        held: dict[tuple[str, ...], tuple[array[float], dict[str, str]]] = {}
        for count, (line, cells, text) in enumerate(table, 1):
            try:
                if len(cells) != width and (misfit := table.misfit(cells)):
                    raise BadRecord(Reason.UNDECODABLE, misfit)
                if not cells[id_place].strip():
                    raise BadRecord(Reason.INVALID, f"{table.header[id_place]} is empty")
                try:
                    values = [quick(cell) if cell else math.nan for cell in cells_of(cells)]
                    if dated:
                        values.insert(0, self._value("timestamp", cells, line))
                except ValueError:
                    values = [self._value(field, cells, line) for field in self._numeric]
            except BadRecord as fault:
                yield fault, f"{table.name}:{line}", original_bytes(text).rstrip(b"\r\n")
                continue
            for place, words in labels:
                values.append(words.setdefault(cells[place], len(words)))
            values.append(line)
            rows, said = held.get(key := key_of(cells)) or held.setdefault(key, (array("d"), {}))
            rows.fromlist(values)
            for field, place in self._said_once:
                if field not in said and cells[place]:
                    said[field] = unescape(cells[place])
            if count % _ROWS_IN_MEMORY == 0:
                self._shelve(held)
        self._shelve(held)

    def __iter__(self) -> Iterator[Track]:
        fields = [*self._numeric, *self.labels, "line"]
        for key, group in groupby(self._sorter, itemgetter(0)):
            chunks = list(group)
            rows = np.frombuffer(b"".join(chunk[2] for chunk in chunks)).reshape(-1, len(fields))
            said = {field: text for chunk in reversed(chunks) for field, text in chunk[3].items()}
            names = dict(zip(self._names, key, strict=False))
            names |= {field: names[field][:-2] for field in self._pointed}
            yield Track(said | names, dict(zip(fields, rows.T, strict=True)))

    def _shelve(self, held: dict[tuple[str, ...], tuple["array[float]", dict[str, str]]]) -> None:
        for key, (rows, said) in held.items():
            self._chunks += 1
            names = tuple(map(unescape, key))
            for field, name in zip(self._names, names, strict=False):
                if name and field in self._pointed and not WHOLE_WITH_POINT.fullmatch(name):
                    self._pointed.remove(field)
            self._sorter.add((names, self._chunks, rows.tobytes(), said), 8 * len(rows))
        held.clear()

    def _value(self, field: str, cells: list[str], line: int) -> float:
        place, numbers = self._columns.places[field], self._columns.numbers
        dated = field == "timestamp" and self._columns.dates
        try:
            if dated:
                return numbers.time(cells[place], None)
            with contextlib.suppress(ValueError):
                return self._quick(cells[place])
            return numbers.number(cells[place])
        except Ambiguous as doubt:
            raise LanestitchError(f"{self._table.name}:{line}: in {self._table.header[place]}, {doubt}") from None
        except ValueError:
            wanted = "a time with its seconds" if dated else "a number"
            detail = f"{self._table.header[place]} has {cells[place]!r:.40} where {wanted} should be"
            raise BadRecord(Reason.INVALID, detail, unescape(cells[self._columns.places["id"]])) from None


def _quick_reader(decimal: str | None) -> Callable[[str], float]:
    """For plain numbers. It raises ValueError for all else, which is then read with care."""
    if decimal == ".":
        return float
    return lambda cell: float(cell.replace(".", "?").replace(",", "." if decimal else "?"))
