"""A file's records in the order in which they are stitched: by last timestamp, then by id."""

import contextlib
import logging
import math
import time
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from lanestitch.edges.files.documents.options import NO_OPTIONS, InputOptions
from lanestitch.edges.files.io.formats import is_pipe
from lanestitch.edges.files.reading.contents import Source, paths_of
from lanestitch.edges.files.reading.records import Reading, open_arrivals
from lanestitch.edges.marks import Marker, Place
from lanestitch.edges.roads.given import Floats, samples_of, values_of
from lanestitch.edges.sorting import Sorter
from lanestitch.errors import SettingsError
from lanestitch.stream.records import checks
from lanestitch.stream.records.public import DIRECTIONS, Arrival, BadRecord, Finish, Fragment, ProgressMark, Roster

_log = logging.getLogger(__name__)

_Entry = tuple[int, float, int, str, bytes, int, str, bytes | None, Any]
"""Part, time, rank, id, content and number, by which it is sorted; then source, payload and the record.

The content comes before the number so that the order of the file decides nothing, not even between two of one id.
"""
_Span = tuple[int, float, float, Place]
"""A fragment's part, first and last timestamp, and place."""

_FRAGMENT, _OTHER, _FAULT = range(3)
_ANY_COUNT = 1 << 31
_DAY = 86_400.0


class Recording:
    """Send `rosters`, then iterate once. A pipe keeps its order, and has no rosters but those in it."""

    def __init__(self, reading: Reading) -> None:
        self._arrivals, self.name = reading.arrivals, reading.name
        self.beside = reading.placer.beside
        """Gives a track in the source's own coordinates, if those were not the road's."""
        self.rosters: list[Roster] = []
        self.in_order = False
        """No record ends earlier than one before it."""
        self.fragments: int | None = None
        """How many there are, bad records included, if that is known beforehand."""
        self._corridors: set[str] = set()

    @property
    def corridors(self) -> tuple[str, ...]:
        """Those that a finish must name. A pipe's are known once it has been read."""
        return tuple(sorted(name for name in self._corridors if _passes(checks.check_roster, Roster(name, {}))))

    def __iter__(self) -> Iterator[Arrival]:
        for arrival in self._arrivals:
            if isinstance(arrival.record, Fragment | ProgressMark | Roster):
                self._corridors.add(arrival.record.corridor)
            yield arrival


@contextlib.contextmanager
def open_recording(source: Source, options: InputOptions = NO_OPTIONS, *, marks: bool = False) -> Iterator[Recording]:
    """A file is read to its end here, so that whatever is wrong with it is known before anything is stitched."""
    if marks and any(map(is_pipe, paths_of(source))):
        raise SettingsError("--marks needs a file: a pipe does not tell which tracks are still open")
    with open_arrivals(source, options) as reading, Sorter[_Entry]() as entries, Sorter[_Span]() as spans:
        yield Recording(reading) if reading.live else _Sorted(reading, entries, spans if marks else None)


class _Sorted(Recording):
    """A finish ends a *part* of the file for its corridors. Each part is sorted alone, and has its own rosters."""

    def __init__(self, reading: Reading, entries: Sorter[_Entry], spans: Sorter[_Span] | None) -> None:
        super().__init__(reading)
        self._entries, self._spans, self._now = entries, spans, time.time()
        self._parts: dict[str, int] = defaultdict(int)
        self._places: dict[int, dict[Place, bool]] = defaultdict(dict)
        """For each part, the places named in it, and whether a roster can hold them."""
        self.fragments = 0
        for number, (record, source, payload) in enumerate(reading.arrivals):
            if isinstance(record, Fragment):
                self._add_fragment(record, number, source, payload)
                self.fragments += 1
            else:
                self._add_other(record, number, source, payload)
                self.fragments += isinstance(record, BadRecord)
        self.rosters = self._rosters(0)
        self.in_order = self._places.keys() <= {0}
        self._corridors = {place[0] for places in self._places.values() for place in places}
        _warn_of_lookalikes("corridors", self._corridors)
        _warn_of_lookalikes("segments", {place[2] for places in self._places.values() for place in places})

    def __iter__(self) -> Iterator[Arrival]:
        spans = groupby(self._spans or (), lambda span: span[0])
        parts_with_spans = next(spans, None)
        for part, entries in groupby(self._entries, lambda entry: entry[0]):
            if part:
                yield from (Arrival(roster, self.name) for roster in self._rosters(part))
            marker = None
            while parts_with_spans and parts_with_spans[0] < part:
                parts_with_spans = next(spans, None)
            if parts_with_spans and parts_with_spans[0] == part:
                places = (place for place, usable in self._places[part].items() if usable)
                marker = Marker((span[1:] for span in parts_with_spans[1]), places)
            for _, end, rank, name, _, _, source, payload, record in entries:
                if rank == _FRAGMENT:
                    if marker and end <= self._now:
                        yield from (Arrival(mark, self.name) for mark in marker.before(end))
                    t, x, y, others = record
                    record = Fragment(name, np.frombuffer(t), np.frombuffer(x), np.frombuffer(y), *others)
                yield Arrival(record, source, payload)

    def _add_fragment(self, fragment: Fragment, number: int, source: str, payload: bytes | None) -> None:
        t, x, y = samples_of(fragment)
        place = fragment.corridor, fragment.direction, fragment.segment
        part, end = self._parts[place[0]], _last_time(t, x, y)
        if end > -math.inf and self._note_place(part, place) and self._spans is not None:
            start = -_last_time(-t, x, y)
            if end - start <= _DAY and end <= self._now:  # The stitcher takes no other.
                self._spans.add((part, start, end, place), 0)
        packed, content = (t.tobytes(), x.tobytes(), y.tobytes(), values_of(fragment)[4:]), payload or b""
        entry = (part, end, _FRAGMENT, fragment.id, content, number, source, payload, packed)
        self._entries.add(entry, 24 * len(t) + len(content))

    def _add_other(self, record: Any, number: int, source: str, payload: bytes | None) -> None:
        """Whatever the stitcher will refuse comes first, where it holds nothing up."""
        part, when, rank = 0, -math.inf, _OTHER
        if isinstance(record, BadRecord):
            rank = _FAULT
        elif isinstance(record, Roster) and _passes(checks.check_roster, record):
            for direction, segments in record.segments.items():
                for segment in segments:
                    self._note_place(self._parts[record.corridor], (record.corridor, direction, segment))
            return
        elif isinstance(record, ProgressMark) and math.isfinite(record.time):
            part, when = self._parts[record.corridor], record.time
            self._note_place(part, (record.corridor, record.direction, record.segment))
        elif isinstance(record, Finish) and _passes(checks.check_finish, record):
            part, when = max(self._parts[corridor] for corridor in record.corridors), math.inf
            self._parts.update(dict.fromkeys(record.corridors, part + 1))
        content = b"" if rank == _FAULT else payload or b""  # A person mends faults in the order of the file.
        self._entries.add((part, when, rank, "", content, number, source, payload, record), len(payload or b""))

    def _note_place(self, part: int, place: Place) -> bool:
        places = self._places[part]
        if place not in places:
            places[place] = _passes(checks.check_roster, Roster(place[0], {place[1]: (place[2],)}))
        return places[place]

    def _rosters(self, part: int) -> list[Roster]:
        places = sorted(place for place, usable in self._places.get(part, {}).items() if usable)
        rosters = []
        for corridor, group in groupby(places, lambda place: place[0]):
            own = list(group)
            segments = {way: names for way in DIRECTIONS if (names := tuple(p[2] for p in own if p[1] == way))}
            rosters.append(Roster(corridor, segments))
        return rosters


def _last_time(t: Floats, x: Floats, y: Floats) -> float:
    """The latest time of a sample that the stitcher will keep; minus infinity if there is none."""
    if not 0 < len(t) == len(x) == len(y):
        return -math.inf
    last = t.argmax()
    end: float = t.item(last)
    if math.isfinite(end + x.item(last) + y.item(last)):
        return end
    return float(t.max(where=np.isfinite(t) & np.isfinite(x) & np.isfinite(y), initial=-math.inf))


def _warn_of_lookalikes(what: str, names: set[str]) -> None:
    seen: dict[str, str] = {}
    for name in sorted(names):
        if (other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(" ."), name)) != name:
            _log.warning("%a and %a are spelled differently, and so are two %s", other, name, what)
            return


def _passes(check: Callable[[Any, int], None], record: Roster | Finish) -> bool:
    try:
        check(record, _ANY_COUNT)
    except BadRecord:
        return False
    return True
