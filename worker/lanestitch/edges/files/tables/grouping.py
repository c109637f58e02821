"""Gather a table's rows by track, in flat memory, whatever their order."""

import re
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from lanestitch.edges.files.documents.cells import Ambiguous
from lanestitch.edges.files.documents.layouts import lossless_json
from lanestitch.edges.files.documents.names import SIZES
from lanestitch.edges.files.io.json_text import Document, Found
from lanestitch.edges.files.tables.columns import Columns
from lanestitch.edges.files.tables.table import BATCH, Batch, Table, Words
from lanestitch.edges.roads.given import Floats
from lanestitch.edges.roads.placeholders import NO_ID, NO_ID_DETAIL
from lanestitch.edges.sorting import Sorter
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason

Chunk = tuple[tuple[str, ...], int, bytes, dict[str, str]]
"""A track's names, a serial number, some of its rows, and what they say once."""

WHOLE_WITH_POINT = re.compile(r"-?\d+[.,]0")
"""How pandas writes a column of whole numbers that has a gap. Only all of a column can tell: `1.0` may be an id."""

_LANE_NUMBER = re.compile(r"^.*[A-Za-z_ ](?=\d+$)")


class Samples:
    def __init__(self, table: Table, columns: Columns, sorter: Sorter[Chunk], *, trajectories: bool) -> None:
        self._table, self._columns, self._sorter = table, columns, sorter

        def present(*fields: str, of_trajectories: tuple[str, ...] = ()) -> list[str]:
            return [field for field in fields + of_trajectories * trajectories if field in columns.places]

        self._names = present("id", "corridor", *("segment", "camera") * (not trajectories), "passage")
        self._numeric = ["timestamp", columns.along, columns.across]
        self._numeric += present(*SIZES, "detection_confidence", of_trajectories=("speed",))
        self._said_once = present("format_version", of_trajectories=("fragment_ids", "links", "late", "continues"))
        labels = present("direction", "vehicle_class", of_trajectories=("imputed",))
        self.labels: dict[str, dict[str, int]] = {field: {} for field in labels}
        """The words met in each column of words, numbered."""
        self.fields = ["timestamp", "x_position", "y_position", *self._numeric[3:], *labels, "line"]
        self._chunks = 0
        self._pointed = set(self._names)
        """The columns of names that hold nothing but the likes of `12.0`."""

    def gather(self) -> Iterator[Found]:
        """Read the table, and give its bad rows."""
        places = self._columns.places
        words = [places[field] for field in (*self._names, *self._said_once, *self.labels)]
        numbers, bad = [places[each] for each in self._numeric], list[Found]()
        for batch in self._table.batches(numbers, words, self._columns.numbers.decimal):
            if not isinstance(batch, Batch):
                bad.append(batch)
                continue
            bad += self._take(batch) if len(batch.lines) else ()
            yield from sorted(bad, key=lambda found: int(found[1].rpartition(":")[2]))
            bad.clear()

    def __iter__(self) -> Iterator[tuple[list[Document], list[int], Floats]]:
        """Many tracks at a time: what each says once, how many rows it has, and a column for each of `fields`."""
        tracks, counts, contents, held, width = [], [], [], 0, 8 * len(self.fields)
        for key, group in groupby(self._sorter, itemgetter(0)):
            track, size = dict[str, str](), 0
            for _, _, content, said in group:
                track, size = said | track, size + len(content)
                contents.append(content)
            for field, name in zip(self._names, key, strict=True):
                if name and field != "passage":
                    track[field] = name[:-2] if field in self._pointed else name
            tracks.append(track)
            counts.append(size // width)
            if (held := held + size) > BATCH // 4 * width:
                yield tracks, counts, np.frombuffer(b"".join(contents)).reshape(-1, len(self.fields)).T.copy()
                tracks, counts, contents, held = [], [], [], 0
        if tracks:
            yield tracks, counts, np.frombuffer(b"".join(contents)).reshape(-1, len(self.fields)).T.copy()

    def _take(self, batch: Batch) -> Iterator[Found]:
        faults: dict[int, str] = {}
        values, ids = [self._numbers(field, batch, faults) for field in self._numeric], self._words("id", batch)
        empty, unnamed = ~ids.meaning(bool), ids.meaning(NO_ID.__contains__)
        seen = ~(np.isnan(values[1]) & np.isnan(values[2]))  # A row with neither an id nor a place is an empty frame.
        title = self._table.header[self._columns.places["id"]]
        faults |= dict.fromkeys(np.flatnonzero(empty & seen).tolist(), f"{title} is empty")
        rejects = [([row], detail) for row, detail in faults.items() if not (unnamed[row] and seen[row])]
        if rows := np.flatnonzero(unnamed & seen).tolist():  # Trackers write so many that a reject each would alarm.
            rejects.append((rows, f"{NO_ID_DETAIL}, in {len(rows):,} of the rows"))
        for rows, detail in rejects:
            fault, empty[rows] = BadRecord(Reason.INVALID, detail, ids.words[ids.codes[rows[0]]] or None), True
            text = b"\n".join(self._original(batch, row) for row in rows)
            yield fault, f"{self._table.name}:{batch.lines[rows[0]]}", text
        if len(kept := np.flatnonzero(~(empty | unnamed))):
            self._shelve(batch, values, kept)

    def _shelve(self, batch: Batch, values: list[Floats], rows: np.typing.NDArray[np.intp]) -> None:
        for field, known in self.labels.items():
            codes, words = self._words(field, batch)
            values.append(np.array([known.setdefault(word, len(known)) for word in words], float)[codes])
        names, key = [self._words(field, batch) for field in self._names], np.zeros(len(batch.lines), np.int64)
        for codes, words in names:
            key = key * len(words) + codes
        rows = rows[key[rows].argsort(kind="stable")]
        starts = np.flatnonzero(np.diff(key[rows], prepend=-1))
        texts = [[words[code] for code in codes[rows[starts]].tolist()] for codes, words in names]
        for field, words in zip(self._names, texts, strict=True):
            if field in self._pointed and not all(WHOLE_WITH_POINT.fullmatch(word) for word in words if word):
                self._pointed.remove(field)
        said: list[dict[str, str]] = [{} for _ in starts]
        for field in self._said_once:
            codes, words = column = self._words(field, batch)
            filled = np.maximum.reduceat(np.where(column.meaning(bool), codes, np.intp(-1))[rows], starts)
            for track, code in zip(said, filled.tolist(), strict=True):
                if code >= 0:
                    track[field] = words[code]
        contents, ends = np.stack((*values, batch.lines), axis=1)[rows], [*starts[1:].tolist(), len(rows)]
        for name, start, end, once in zip(zip(*texts, strict=True), starts.tolist(), ends, said, strict=True):
            self._chunks += 1
            self._sorter.add((name, self._chunks, content := contents[start:end].tobytes(), once), len(content))

    def _original(self, batch: Batch, row: int) -> bytes:
        if batch.originals:
            return batch.originals()[row].rstrip(b"\r\n")
        cells = {at: c.words[c.codes[row]] if isinstance(c, Words) else c[row] for at, c in batch.columns.items()}
        return lossless_json({self._table.header[place]: cell for place, cell in cells.items()}).encode()

    def _words(self, field: str, batch: Batch) -> Words:
        column = batch.columns[self._columns.places[field]]
        assert isinstance(column, Words)
        return column

    def _numbers(self, field: str, batch: Batch, faults: dict[int, str]) -> Floats:
        place, numbers = self._columns.places[field], self._columns.numbers
        if not isinstance(column := batch.columns[place], Words):
            return column
        dated, title = field == "timestamp" and self._columns.dates, self._table.header[place]
        read = numbers.time if dated else numbers.number
        values, errors = np.full(len(column.words), np.nan), {}
        for code, word in enumerate(column.words):
            try:
                values[code] = read(_LANE_NUMBER.sub("", word) if field == "lane" else word)
            except Ambiguous as doubt:
                line = batch.lines[(column.codes == code).argmax()]
                raise LanestitchError(f"{self._table.name}:{line}: in {title}, {doubt}") from None
            except ValueError:
                wanted = "a time with its seconds" if dated else "a number"
                errors[code] = f"{title} has {word!r:.40} where {wanted} should be"
        for row in np.flatnonzero(np.isin(column.codes, list(errors))).tolist() if errors else ():
            faults.setdefault(row, errors[column.codes[row]])
        return values.take(column.codes)
