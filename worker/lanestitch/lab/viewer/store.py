"""Every track that the page may ask for, in a database on disk that has no name and goes with the process."""

import contextlib
import math
import sqlite3
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Literal, NamedTuple, get_args

import orjson

from lanestitch.edges.text import one_line
from lanestitch.errors import LanestitchError
from lanestitch.lab.pictures.points import samples_in
from lanestitch.lab.viewer.roads import Road
from lanestitch.lab.viewer.strokes import STEPS, Label, strokes_of
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.records.public import DIRECTIONS, Fragment, Reject, Trajectory
from lanestitch.stream.records.settings import FEET_PER_UNIT

Layer = Literal["fragment", "trajectory", "provisional", "reject"]
LAYERS: tuple[Layer, ...] = get_args(Layer)
Level = Literal["busy", "info", "warning", "error"]

CLOCK_ERROR = 15.0
"""Seconds by which calibration may have moved a trajectory away from its fragments."""
STAGE_MEMORY = 32 << 20

_TABLES = """
    PRAGMA page_size = 16384; PRAGMA cache_size = -16384; PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE;
    CREATE TABLE tracks (track INTEGER PRIMARY KEY, road, layer, id, start, end, least, most, about);
    CREATE INDEX tracks_by_id ON tracks (id);
    CREATE TABLE members (track, id, PRIMARY KEY (track, id)) WITHOUT ROWID;
    CREATE INDEX members_by_id ON members (id);
    CREATE TABLE links (track, place, road, confidence, gap, PRIMARY KEY (track, place)) WITHOUT ROWID;
    CREATE INDEX links_by_confidence ON links (road, confidence);
"""
_LEVEL = """
    CREATE TABLE strokes{0} (track, road, layer, start, end, least, most, points, data);
    CREATE INDEX strokes{0}_by_track ON strokes{0} (track);
    CREATE INDEX strokes{0}_by_place ON strokes{0} (road, layer, start, end, least, most, points, track);
"""
_JOINED = "CAST(group_concat(data, '') AS BLOB)"
"""One row, because a thread waits for the interpreter's lock again after each."""
_ENOUGH_POINTS, _MOST_POINTS = 400_000, 1_200_000
"""Past the first a coarser level is taken. Past the second, tracks are left out."""
_LOOSE = "loose"
_SHOWN = ("segment", "camera", "vehicle_class", "continues")


class Box(NamedTuple):
    t0: float
    t1: float
    x0: float
    x1: float


class Notice(NamedTuple):
    level: Level
    text: str


class Store:
    """One thread writes, and any may read. Hold `lock` to make several changes look like one."""

    def __init__(self, title: str, units: str, *, live: bool = False) -> None:
        self.title, self.units, self.live = title, units, live
        self.lock = threading.RLock()
        self.roads: dict[tuple[str, int], Road] = {}
        self.notices: dict[str, Sequence[Notice]] = {}
        """By who says so."""
        self._rejects: dict[str, dict[str, Any]] = {}
        self._longest: dict[tuple[int, Layer], float] = defaultdict(float)
        self.last = 0
        """The number of the last track that was added."""
        self._began, self._version = time.time(), 0
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.row_factory = sqlite3.Row
        self._database.executescript(_TABLES + "".join(map(_LEVEL.format, range(len(STEPS)))))

    def close(self) -> None:
        with self.lock:
            self._database.close()

    def road(self, corridor: str, direction: int) -> Road:
        if (key := (as_shown(corridor), int(direction))) not in self.roads:
            with self.lock:
                self.roads[key] = Road(len(self.roads), *key, FEET_PER_UNIT[self.units])
        return self.roads[key]

    def add(
        self, record: Fragment | Trajectory, layer: Layer, more: dict[str, str] | None = None, *, loose: bool = False
    ) -> int | None:
        """Gives the track's number, or None if there is nothing to draw.

        A `loose` fragment shows among the provisional vehicles too, until it is tied.
        """
        if record.direction not in DIRECTIONS or not len(samples := samples_in(record)):
            return None
        road, name = self.road(record.corridor, record.direction), as_shown(record.id)
        members = [as_shown(each) for each in getattr(record, "fragment_ids", ())]
        links = [
            (as_shown(link.predecessor), as_shown(link.successor), link.gap, link.confidence)
            for link in getattr(record, "links", ())
        ]
        sizes = {each: _size(getattr(record, each)) for each in ("length", "width")}
        about: dict[str, object] = {each: as_shown(text) for each in _SHOWN if (text := getattr(record, each, None))}
        about |= (more or {}) | sizes
        if members:
            about |= {"members": members, "links": links, "late": bool(getattr(record, "late", False))}
        self.last = track = self.last + 1
        shade = zlib.crc32((members or [name])[0].encode())  # A vehicle keeps its colour when it becomes final.
        strokes = list(strokes_of(samples, Label(track, shade, LAYERS.index(layer), *sizes.values())))
        box = Box(strokes[0].start, strokes[-1].end, min(s.least for s in strokes), max(s.most for s in strokes))
        with self._writing() as database:
            row = track, road.number, layer, name, *box, orjson.dumps(about, option=orjson.OPT_SERIALIZE_NUMPY)
            database.execute("INSERT INTO tracks VALUES (?,?,?,?,?,?,?,?,?)", row)
            if members:
                database.executemany("INSERT OR IGNORE INTO members VALUES (?,?)", [(track, id) for id in members])
                rows = [(track, at, road.number, link[3], link[2]) for at, link in enumerate(links)]
                database.executemany("INSERT INTO links VALUES (?,?,?,?,?)", rows)
            for level, *stroke in strokes:
                values = track, road.number, _LOOSE if loose else layer, *stroke
                database.execute(f"INSERT INTO strokes{level} VALUES (?,?,?,?,?,?,?,?,?)", values)
            for each in strokes:
                self._longest[each.level, layer] = max(self._longest[each.level, layer], each.end - each.start)
            road.counts[layer] += 1
            if loose:
                road.loose.add(track)
            if layer in ("fragment", "trajectory") or not road.counts["fragment"] + road.counts["trajectory"]:
                road.note(samples, *box)
        return track

    def tie(self, track: int | None) -> None:
        with self._writing() as database:
            for road in self.roads.values():
                road.loose.discard(track)
            for level in range(len(STEPS)):
                database.execute(f"UPDATE strokes{level} SET layer = 'fragment' WHERE track = ?", (track,))

    def add_reject(self, reject: Reject, fragment: Fragment | None) -> None:
        reason, detail = as_shown(reject.reason), as_shown(reject.detail)
        drawn = fragment is not None and self.add(fragment, "reject", {"reason": reason, "detail": detail})
        with self._writing():
            tally = self._rejects.setdefault(reason, {"reason": reason, "count": 0, "undrawn": 0})
            tally["count"] += 1
            if not drawn:
                tally["undrawn"] += 1
                tally.setdefault("example", f"{as_shown(reject.source)}: {detail}")

    def show_findings(self, findings: Iterable[Finding], silences: Iterable[Finding] = ()) -> None:
        found = defaultdict(list)
        for kind, each in *((each.kind, each) for each in findings), *(("silent", each) for each in silences):
            if each.is_fault:
                names = {name: as_shown(text) for name in ("segment", "camera") if (text := getattr(each, name))}
                shown = asdict(each) | names | {"corridor": None, "kind": kind}
                found[self.road(each.corridor, each.direction)].append(shown)
        with self.lock:
            for road in self.roads.values():
                road.findings = found[road]

    def remove(self, tracks: Iterable[int | None]) -> None:
        numbers, roads = [(track,) for track in tracks if track], list(self.roads.values())
        if not numbers:
            return
        with self._writing() as database:
            for number in numbers:
                for road, layer in database.execute("SELECT road, layer FROM tracks WHERE track = ?", number):
                    roads[road].counts[layer] -= 1
                    roads[road].loose.discard(*number)
            for table in "tracks", "members", "links", *(f"strokes{level}" for level in range(len(STEPS))):
                database.executemany(f"DELETE FROM {table} WHERE track = ?", numbers)

    def forget(self, until: int, corridor: str | None = None) -> None:
        """The tracks up to this number, or only those of one corridor, which then begins anew."""
        question = "SELECT track FROM tracks WHERE track <= ? AND road = ?"
        with self.lock:
            for key, road in self.roads.items():
                if corridor is None or key[0] == as_shown(corridor):
                    self.remove(row[0] for row in self.ask(question, until, road.number))
                    if corridor is not None:
                        self.roads[key] = Road(road.number, *key, FEET_PER_UNIT[self.units])

    def ask(self, question: str, *values: object) -> list[sqlite3.Row]:
        with self.lock:
            return self._database.execute(question, values).fetchall()

    def outline(self) -> Mapping[str, Any]:
        with self.lock:
            roads = sorted(self.roads.values(), key=lambda road: (road.key[0], -road.key[1]))
            return {
                "title": as_shown(self.title),
                "units": self.units,
                "live": self.live,
                "run": self._began,
                "version": self._version,
                "notices": [notice._asdict() for own in list(self.notices.values()) for notice in own],
                "roads": [road.outline() for road in roads if road.has_traffic],
                "rejects": [dict(tally) for tally in self._rejects.values()],
            }

    def strokes_in(self, road: int, layers: Sequence[Layer], box: Box, step: float) -> tuple[bytes, int]:
        """As coarse as `step` allows, or as their number demands. Also gives n, if they are of one track in n."""
        level = max(at for at, own in enumerate(STEPS) if own <= max(step, 0))
        names = [*layers, *[_LOOSE] * ("fragment" in layers or "provisional" in layers)]
        with self.lock:
            while True:
                reach = max(self._longest[level, layer] for layer in (*layers, "fragment"))
                where = (
                    f"FROM strokes{level} WHERE road = ? AND layer IN ({','.join('?' * len(names))}) "
                    "AND start BETWEEN ? AND ? AND end >= ? AND most >= ? AND least <= ?"
                )
                values = road, *names, box.t0 - reach, box.t1, box.t0, box.x0, box.x1
                points = self.ask(f"SELECT total(points) {where}", *values)[0][0]
                if points <= _ENOUGH_POINTS or level == len(STEPS) - 1:
                    break
                level += 1
            stride = max(math.ceil(points / _MOST_POINTS), 1)
            scattered = "(track * 40503 % 65521) % ? = 0"  # Lanes and layers may take their numbers in turn.
            return self.ask(f"SELECT {_JOINED} {where} AND {scattered}", *values, stride)[0][0] or b"", stride

    def strokes_by_track(self, tracks: Sequence[int], level: int = 0) -> bytes:
        where = f"track IN ({','.join(map(str, tracks))})"
        return self.ask(f"SELECT {_JOINED} FROM strokes{level} WHERE {where}")[0][0] or b""

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self.lock:
            self._version += 1
            try:
                yield self._database
            except sqlite3.OperationalError as error:
                advice = "set TMPDIR to a folder with room for the unpacked input"
                raise LanestitchError(f"cannot keep the tracks on disk ({error}): {advice}") from None


def as_shown(name: object) -> str:
    text = str(name)
    return text if text.isprintable() else one_line(text)


def _size(size: object) -> float:
    """0 where it is unknown."""
    return float(size) if isinstance(size, int | float) and 0 < size < 1e4 else 0.0
