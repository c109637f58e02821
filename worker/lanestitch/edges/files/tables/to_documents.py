"""Make a document of each track in a table that has one row a sample."""

import io
import logging
import re
from collections.abc import Generator, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from lanestitch.edges.files.documents.cells import is_missing, ticks_a_second, unescape
from lanestitch.edges.files.documents.layouts import dumps
from lanestitch.edges.files.documents.names import candidates
from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.documents.values import Floats, flag_of
from lanestitch.edges.files.io.formats import Kind
from lanestitch.edges.files.io.json_text import Document, Found
from lanestitch.edges.files.io.sorting import Sorter
from lanestitch.edges.files.tables.columns import Columns, is_rejects, lacking
from lanestitch.edges.files.tables.grouping import WHOLE_WITH_POINT, Chunk, Samples, Track
from lanestitch.edges.files.tables.rows import Table
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason

_log = logging.getLogger(__name__)

_SILENCE = 10.0
"""Seconds. No tracker holds on to a vehicle that long unseen, so its id has gone to another."""
_PAUSE, _TOP_SPEED = 1.0, 300.0
"""After a shorter pause, so has an id that turns up further off than any vehicle drives."""
_HEAD = 4096
_DIRECTIONS = {"1": 1, "-1": -1}


def read_table(text: io.BufferedReader, name: str, options: InputOptions, kind: Kind) -> Generator[Found, None, None]:
    """Bad rows come first, then the tracks by id. The documents have our names, and times in seconds."""
    table = Table(text, name, lambda header: lacking(header, options))
    if is_rejects(table.header):
        yield from _rejects(table)
    elif table.header:
        columns = Columns(table, options)
        with Sorter[Chunk]() as sorter:
            samples = Samples(table, columns, sorter, trajectories=kind == "trajectories")
            yield from samples.gather()
            yield from _Tracks(table, columns, samples, split=kind == "fragments")


def kind_of_table(text: io.BufferedReader, name: str, options: InputOptions) -> Kind:
    header = Table(text, name, lambda header: lacking(header, options)).header
    if is_rejects(header):
        return "rejects"
    return "trajectories" if candidates("fragment_ids", header, options.columns) else "fragments"


def has_header(head: bytes, options: InputOptions) -> bool:
    """Whether text with no file name to go by starts as a table."""
    lines = head[:_HEAD].decode(errors="replace").splitlines()
    return any(not lacking(re.split("[,;\t|]", line), options) for line in lines)


def _rejects(table: Table) -> Iterator[Found]:
    names = [re.sub(r"\W+", "_", name.lower()) for name in table.header]
    for line, cells, _ in table:
        if misfit := table.misfit(cells):
            raise LanestitchError(f"{table.name}:{line}: {misfit}")
        document = {name: unescape(cell) for name, cell in zip(names, cells, strict=False)}
        yield document, f"{table.name}:{line}", None


class _Tracks:
    def __init__(self, table: Table, columns: Columns, samples: Samples, *, split: bool) -> None:
        self._table, self._columns, self._samples, self._split = table, columns, samples, split
        self._meanings = {field: self._meanings_of(field, list(words)) for field, words in samples.labels.items()}
        self._repeats = self._first_repeat = 0

    def __iter__(self) -> Iterator[Found]:
        good, muddled, first = 0, 0, ""
        for track in self._samples:
            for values in self._passages(track):
                source = f"{self._table.name}:{values['line'].min():.0f}"
                if (kept := self._without_repeats(values)) is not None:
                    good += 1
                    yield self._document(track, kept), source, None
                    continue
                detail = (
                    f"id {track.names['id']!r:.60} is in several places at one time: either the times are rounded, "
                    "or vehicles share ids and need a camera column"
                )
                muddled, first = muddled + 1, first or f"{source}: {detail}"
                yield BadRecord(Reason.INVALID, detail, track.names["id"]), source, dumps(self._document(track, values))
        if muddled > good:
            raise LanestitchError(first)
        if self._repeats:
            where = f"{self._table.name}:{self._first_repeat}"
            _log.warning("rows that repeat an id and a time count once: %d, such as %s", self._repeats, where)

    def _meanings_of(self, field: str, words: list[str]) -> list[Any]:
        if field == "imputed":
            return [flag_of(word) for word in words]
        names = [None if is_missing(word) else unescape(word) for word in words]
        if all(WHOLE_WITH_POINT.fullmatch(name) for name in names if name):
            names = [name and name[:-2] for name in names]
        if field != "direction":
            return names
        ways = [self._direction(name) if name else None for name in names]
        if odd := [name for name, way in zip(names, ways, strict=True) if name and way is None]:
            column = self._table.header[self._columns.places[field]]
            _log.warning(
                "%s: %s has %.40r, not 1 or -1, so the motion gives directions", self._table.name, column, odd[0]
            )
            return [None] * len(words)
        return ways

    @staticmethod
    def _direction(word: str) -> int | None:
        whole, _, fraction = word.lstrip("+'").replace("\N{MINUS SIGN}", "-").replace(",", ".").partition(".")
        return None if fraction.strip("0") else _DIRECTIONS.get(whole)

    def _passages(self, track: Track) -> Iterator[dict[str, Floats]]:
        """The track in order of time, cut wherever its id passed to another vehicle."""
        t, x, y = (track.values[field] for field in ("timestamp", self._columns.along, "y_position"))
        order = np.lexsort((y, x, np.isnan(x) | np.isnan(y), t))
        values = {field: column[order] for field, column in track.values.items()}
        per_second = 1.0 if self._columns.dates else self._columns.per_second or ticks_a_second(np.fmax.reduce(t))
        values["timestamp"] = values["timestamp"] / per_second
        with np.errstate(all="ignore"):
            gaps, moves = np.diff(values["timestamp"]), np.abs(np.diff(values[self._columns.along]))
            jumps = (gaps > _SILENCE) | ((gaps > _PAUSE) & (moves > _TOP_SPEED * gaps))
        # Where every step is a jump, it is the unit of time that is wrong, and that is reported.
        if not self._split or (len(gaps) > 1 and not (gaps < _SILENCE)[gaps > 0].any()):
            jumps[:] = False
        for start, end in pairwise([0, *(np.flatnonzero(jumps) + 1), len(t)]):
            yield {field: column[start:end] for field, column in values.items()}

    def _without_repeats(self, values: dict[str, Floats]) -> dict[str, Floats] | None:
        """None if so many rows share their time, and not their place, that they cannot be one vehicle's motion."""
        t, x = values["timestamp"], values[self._columns.along]
        repeats = np.concatenate(([False], t[1:] == t[:-1]))
        if not repeats.any():
            return values
        clashes = np.count_nonzero(repeats[1:] & (x[1:] > x[:-1]))
        if clashes > max(1, len(t) // 5):
            return None
        self._repeats += int(np.count_nonzero(repeats))
        self._first_repeat = self._first_repeat or int(values["line"][repeats][0])
        return {field: column[~repeats] for field, column in values.items()}

    def _document(self, track: Track, values: dict[str, Floats]) -> Document:
        document: Document = {field: text for field, text in track.names.items() if text}
        document |= {field: column for field, column in values.items() if field != "line"}
        for field, meanings in self._meanings.items():
            codes = values[field].astype(int)
            if field == "imputed":
                document[field] = np.array(meanings, float)[codes]
            else:
                counts = zip(*np.unique(codes, return_counts=True), strict=True)
                known = [(count, meanings[code]) for code, count in counts if meanings[code] is not None]
                document[field] = max(known)[1] if known else None
        return document
