"""Make a document of each track in a table that has one row a sample."""

import logging
from collections.abc import Generator, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.files.documents.cells import in_seconds, is_missing, ticks_a_second
from lanestitch.edges.files.documents.conversion import GIVEN
from lanestitch.edges.files.documents.layouts import lossless_json
from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.documents.values import flag_of
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.tables.columns import Columns
from lanestitch.edges.files.tables.grouping import WHOLE_WITH_POINT, Chunk, Samples
from lanestitch.edges.files.tables.table import Table
from lanestitch.edges.roads.given import Floats
from lanestitch.edges.roads.placeholders import without_placeholders
from lanestitch.edges.sorting import Sorter
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason

_log = logging.getLogger(__name__)

_SILENCE = 10.0
"""Seconds. No tracker holds on to a vehicle that long unseen, so its id has gone to another."""
_PAUSE, _TOP_SPEED = 1.0, 300.0
"""After a shorter pause, so has an id that turns up further off than any vehicle drives."""
_DIRECTIONS = {"1": 1, "-1": -1}
_PER_SAMPLE = ("timestamp", "x_position", "y_position", "speed", "imputed")


def read_table(table: Table, options: InputOptions, *, trajectories: bool, alone: bool) -> Generator[Found, None, None]:
    """Bad rows come first, then the tracks by id. The documents have our names, the run's units, and seconds."""
    if not table.header:
        return
    columns = Columns(table, options)
    # Such a data set numbers its frames afresh in each file.
    own = {"corridor": PurePath(table.name).name} if columns.layout and columns.frame_rate and not alone else {}
    with Sorter[Chunk]() as sorter:
        samples = Samples(table, columns, sorter, trajectories=trajectories)
        yield from samples.gather()
        tracks = _Tracks(table, columns, samples, split=not trajectories)
        for said, counts, values in samples:
            yield from tracks.documents([own | each for each in said] if own else said, counts, values)
    tracks.conclude()


class _Tracks:
    def __init__(self, table: Table, columns: Columns, samples: Samples, *, split: bool) -> None:
        self._table, self._columns, self._fields, self._split = table, columns, samples.fields, split
        self._meanings = {field: self._meanings_of(field, list(words)) for field, words in samples.labels.items()}
        self._good = self._muddled = self._repeats = self._first_repeat = 0
        self._first_muddle = ""

    def documents(self, said: list[dict[str, Any]], counts: list[int], rows: Floats) -> Iterator[Found]:
        with np.errstate(all="ignore"):
            owner = np.repeat(np.arange(len(counts)), counts)
            rows = self._in_order(rows, owner, np.cumsum(counts) - counts)
            first = self._passages(rows[0], rows[1], owner)
            passage, (t, x) = first.cumsum() - 1, rows[:2]
            repeat = np.append(False, t[1:] == t[:-1]) & ~first
            # So many rows that share their time, and not their place, cannot be one vehicle's motion.
            clashes = np.bincount(passage, repeat & np.append(False, x[1:] > x[:-1]))
            muddled = clashes > np.maximum(1, np.bincount(passage) // 5)
        if (repeat := repeat & ~muddled[passage]).any():
            self._repeats += int(repeat.sum())
            self._first_repeat = self._first_repeat or int(rows[-1][repeat][0])
            rows, owner, first = rows[:, ~repeat], owner[~repeat], first[~repeat]
        starts = np.flatnonzero(first)
        spans = list(map(slice, starts.tolist(), [*starts[1:].tolist(), len(owner)]))
        columns = [self._by_track(*each, starts, spans) for each in zip(self._fields[:-1], rows, strict=False)]
        lines, name = np.minimum.reduceat(rows[-1], starts).astype(int).tolist(), self._table.name
        for track, line, bad, *values in zip(owner[starts].tolist(), lines, muddled.tolist(), *columns, strict=True):
            document = said[track] | dict(zip(self._fields, values, strict=False))
            if bad:
                yield self._muddle(document["id"], f"{name}:{line}"), f"{name}:{line}", lossless_json(document).encode()
            else:
                self._good += 1
                document[GIVEN] = self._columns.given
                yield document, f"{name}:{line}", None

    def conclude(self) -> None:
        if self._muddled > self._good:
            raise LanestitchError(self._first_muddle)
        if self._repeats:
            where = f"{self._table.name}:{self._first_repeat}"
            _log.warning("rows that repeat an id and a time count once: %d, such as %s", self._repeats, where)

    def _in_order(self, rows: Floats, owner: NDArray[np.intp], starts: NDArray[np.intp]) -> Floats:
        """Each track by time, with no placeholders, in seconds and the run's units."""
        columns, (t, x, y), ends = self._columns, rows[:3], np.append(starts[1:], len(owner))
        suspect = (t <= 0) | ((x <= 0) & ((x == y) | (x <= -999)))
        for track in np.unique(owner[suspect]) if self._split else ():
            span = slice(starts[track], ends[track])
            rows[:3, span] = without_placeholders(t[span], x[span], y[span])
        if not ((t[1:] > t[:-1]) | (owner[1:] != owner[:-1])).all():
            rows = rows[:, np.lexsort((y, x, np.isnan(x) | np.isnan(y), t, owner))]
        if columns.time_unit:
            rows[0] = in_seconds(rows[0], columns.time_unit) / (columns.frame_rate or 1.0)
        elif np.fmax.reduce(rows[0]) >= 1e11:
            rows[0] /= np.array(list(map(ticks_a_second, np.fmax.reduceat(rows[0], starts).tolist())))[owner]
        for field, values in zip((columns.along, columns.across, *self._fields[3:]), rows[1:], strict=True):
            values *= columns.scales.get(field, 1.0)
        if columns.corner:
            rows[1:3] += rows[[self._fields.index("length"), self._fields.index("width")]] / 2
        return rows

    def _passages(self, t: Floats, x: Floats, owner: NDArray[np.intp]) -> NDArray[np.bool_]:
        """True where a track begins, or its id has passed to another vehicle."""
        first, gaps = np.diff(owner, prepend=-1) > 0, np.diff(t, prepend=np.nan)
        jumps = (gaps > _SILENCE) | ((gaps > _PAUSE) & (np.abs(np.diff(x, prepend=np.nan)) > _TOP_SPEED * gaps))
        # Where every step is a jump, it is the unit of time that is wrong, and that is reported.
        sound = (np.bincount(owner, ~first & (gaps > 0) & (gaps < _SILENCE)) > 0) | (np.bincount(owner) <= 2)
        return first | (jumps & sound[owner] & self._split)

    def _by_track(self, field: str, values: Floats, starts: NDArray[np.intp], spans: list[slice]) -> list[Any]:
        """Its samples, or the one value that they have. Of words that differ, the commonest."""
        meanings = self._meanings.get(field)
        if field in _PER_SAMPLE:
            values = np.array(meanings, float)[values.astype(int)] if meanings else values
            return [values[span] for span in spans]
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        found = [meanings[code] for code in low.astype(int).tolist()] if meanings else low.tolist()
        for track in np.flatnonzero(low < high).tolist():
            found[track] = values[spans[track]]
            if meanings:
                counts = zip(*np.unique(found[track].astype(int), return_counts=True), strict=True)
                found[track] = max(((n, meanings[code]) for code, n in counts if meanings[code]), default=(0, None))[1]
        return found

    def _muddle(self, name: str, source: str) -> BadRecord:
        causes = "either the times are rounded, or vehicles share ids and need a camera column"
        detail = f"id {name!r:.60} is in several places at one time: {causes}"
        self._muddled, self._first_muddle = self._muddled + 1, self._first_muddle or f"{source}: {detail}"
        return BadRecord(Reason.INVALID, detail, name)

    def _meanings_of(self, field: str, words: list[str]) -> list[Any]:
        if field == "imputed":
            return [flag_of(word) for word in words]
        names = [None if is_missing(word) else word for word in words]
        if all(WHOLE_WITH_POINT.fullmatch(name) for name in names if name):
            names = [name and name[:-2] for name in names]
        if field != "direction":
            return names
        ways = [_direction(name) if name else None for name in names]
        if odd := [name for name, way in zip(names, ways, strict=True) if name not in (None, "0") and way is None]:
            column = f"{self._table.name}: {self._table.header[self._columns.places[field]]}"
            _log.warning("%s has %.40r, not 1 or -1, so the motion gives directions", column, odd[0])
        return [None] * len(words) if odd or ("0" in names and -1 not in ways) else ways


def _direction(word: str) -> int | None:
    whole, _, fraction = word.lstrip("+'").replace("\N{MINUS SIGN}", "-").replace(",", ".").partition(".")
    return None if fraction.strip("0") else _DIRECTIONS.get(whole)
