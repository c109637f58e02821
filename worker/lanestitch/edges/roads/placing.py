"""Bring a recording into road coordinates, or stop if it is no traffic on a road."""

import logging
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from lanestitch.edges.roads import checks
from lanestitch.edges.roads.axis import chords_of, find_axis, runs_along_x
from lanestitch.edges.roads.centreline import SPACING, Centreline, Plane, Points
from lanestitch.edges.roads.given import UNKNOWN_DIRECTION, Floats, Given, given_of, samples_of
from lanestitch.edges.roads.survey import SAMPLED, Sketches, Survey
from lanestitch.edges.sorting import Sorter
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import DEFAULT_NAME, Arrival, Fragment, Trajectory

_log = logging.getLogger(__name__)

_BATCH = 256
_LIVE_SAMPLE = 100
_BESIDE_THE_ROAD = 500.0
"""Feet."""


class Frame(NamedTuple):
    """How one corridor's positions became the road's."""

    plane: Plane
    line: Centreline
    given: Given


class Rules(NamedTuple):
    feet: float
    """In the run's unit."""
    coordinates: str | None
    """`road` takes all on trust, and `map` finds an axis even where x would do."""
    centreline: Points | None
    time_unit: str | None
    say: Callable[[str], object]


class Placer:
    def __init__(self, rules: Rules) -> None:
        self._rules, self._survey = rules, Survey()
        self._warned: set[str] = set()
        self.frames: dict[str, Frame] = {}
        """Of the corridors that were not in road coordinates."""

    def place(self, arrivals: Iterable[Arrival], *, live: bool) -> Generator[Arrival, None, None]:
        """The order is kept. Arrivals wait on disk until the axis is known, unless the first ones show it to be x."""
        rules, survey, arrivals = self._rules, self._survey, iter(arrivals)
        if rules.coordinates == "road":
            yield from arrivals
            return
        with Sorter[tuple[int, Arrival]]() as held:
            judged = 0
            if not live and rules.centreline is None:
                for number, arrival in enumerate(arrivals):
                    survey.add(arrival)
                    size = 24 * len(samples_of(arrival.record)[0]) if isinstance(arrival.record, Fragment) else 0
                    held.add((number, arrival), size + len(arrival.payload or b""))
                    if not judged and survey.count == SAMPLED:
                        judged = survey.count
                        if not self._judge():
                            break
                else:
                    judged, self.frames = survey.count, self._judge(final=True)
                for corridor, frame in self.frames.items():
                    rules.say(_account(corridor, frame, "the axis that the traffic shows", rules.feet))
            rest = chain((arrival for _, arrival in held), self._surveyed(arrivals, live))
            if self.frames or rules.centreline is not None:
                for batch in iter(lambda: list(islice(rest, 1 if live else _BATCH)), []):
                    yield from self._moved(batch)
            else:
                yield from rest
        if survey.count > judged:
            self._confirm(live)

    def beside(self, track: Fragment | Trajectory) -> dict[str, Floats]:
        """The track in its source's own coordinates and units, at the source's own point of the vehicle."""
        if not self.frames:
            return {}
        x, y = np.asarray(track.x_position, float), np.asarray(track.y_position, float)
        if frame := self.frames.get(track.corridor):
            x = x + track.direction * frame.given.ahead * (track.length or 0.0)
            x, y = frame.plane.from_feet(frame.line.to_map(x * self._rules.feet, y * self._rules.feet))
            x, y = (np.round(each / frame.given.scale, 8 if frame.given.degrees else 4) for each in (x, y))
        degrees = all(frame.given.degrees for frame in self.frames.values())
        return {"longitude": x, "latitude": y} if degrees else {"map_x": x, "map_y": y}

    def _surveyed(self, arrivals: Iterator[Arrival], live: bool) -> Iterator[Arrival]:
        add, early = self._survey.add, live
        for arrival in arrivals:
            add(arrival)
            if early and self._survey.count == _LIVE_SAMPLE:
                early = False
                self._confirm(live)
            yield arrival

    def _confirm(self, live: bool) -> None:
        """Of fragments that have gone on already."""
        if self._judge(final=True).keys() - self.frames.keys():
            remedy = "a pipe needs --centreline; a file does not" if live else "give --coordinates map"
            raise LanestitchError(f"the traffic does not keep to the x axis: {remedy}")

    def _judge(self, *, final: bool = False) -> dict[str, Frame]:
        """Raises for what is no traffic on a road, and gives the frames of what is not in road coordinates."""
        frames = {}
        for corridor, sketches in self._survey.sketches().items():
            try:
                with np.errstate(all="ignore"):
                    if frame := self._frame_of(corridor, sketches, final):
                        frames[corridor] = frame
            except _Nonsense as fault:
                raise LanestitchError(f"{sketches.source}: {fault} (--coordinates road skips this check)") from None
        return frames

    def _frame_of(self, corridor: str, sketches: Sketches, final: bool) -> Frame | None:
        rules, given, frame = self._rules, sketches.given, self.frames.get(corridor)
        middle = complex(np.median(sketches.x), np.median(sketches.y))
        plane = frame.plane if frame else self._plane(given, middle)
        tracks = plane.to_feet(sketches.x, sketches.y)
        _refuse(checks.time_fault(sketches, rules.time_unit) or checks.scale_fault(sketches, tracks, rules.feet))
        chords, line = chords_of(tracks), frame.line if frame else None
        if not line and (given.degrees or rules.coordinates == "map" or not (given.on_road or runs_along_x(chords))):
            if not len(chords.track):
                raise _Nonsense("nothing moves far enough to show the way of the road: give --centreline")
            line = find_axis(chords, tracks, sketches.direction)
        along, across = (
            (tracks.real, tracks.imag) if not line else np.reshape(line.to_road(tracks.ravel()), (2, *tracks.shape))
        )
        if frame and np.median(np.abs(across)) > _BESIDE_THE_ROAD:
            distance = f"{np.median(np.abs(across)) / rules.feet:,.0f}"
            raise _Nonsense(f"the traffic lies {distance} from the centreline: are both in the same coordinates?")
        if not given.on_road:
            _refuse(checks.shape_fault(chords, line))
        _refuse(checks.lane_fault(sketches, along, across, rules.feet))
        for doubt in checks.doubts(sketches, along, across, rules.feet) if final or not line else ():
            if doubt[:16] not in self._warned:
                self._warned.add(doubt[:16])
                _log.warning("%s: %s", sketches.source, doubt)
        return Frame(plane, line, given) if line else None

    def _plane(self, given: Given, place: complex) -> Plane:
        return Plane.around(place) if given.degrees else Plane(0j, self._rules.feet, self._rules.feet)

    def _moved(self, batch: list[Arrival]) -> Iterator[Arrival]:
        corridors: dict[str, list[Fragment]] = defaultdict(list)
        for record, *_ in batch:
            if isinstance(record, Fragment) and len(samples_of(record)[1]) == len(samples_of(record)[2]):
                corridors[record.corridor].append(record)
        for corridor, fragments in corridors.items():
            if frame := self.frames.get(corridor) or self._along_centreline(corridor, given_of(fragments[0])):
                _, x, y = map(np.concatenate, zip(*map(samples_of, fragments), strict=True))
                with np.errstate(all="ignore"):
                    x, y = (each / self._rules.feet for each in frame.line.to_road(frame.plane.to_feet(x, y)))
                cuts = np.cumsum([len(samples_of(each)[1]) for each in fragments])
                for fragment, *place in zip(fragments, np.split(x, cuts), np.split(y, cuts), strict=False):
                    (fragment.x_position, fragment.y_position), fragment.direction = place, UNKNOWN_DIRECTION
        for arrival in batch:
            # A reject is then in road coordinates, like all the others of its run.
            moved = isinstance(arrival.record, Fragment) and arrival.record.corridor in self.frames
            yield arrival._replace(payload=None) if moved else arrival

    def _along_centreline(self, corridor: str, given: Given) -> Frame | None:
        if (points := self._rules.centreline) is None:
            return None
        plane = self._plane(given, points[len(points) // 2])
        vertices = plane.to_feet(points.real * given.scale, points.imag * given.scale)
        if np.abs(np.diff(vertices)).sum() < SPACING or (given.degrees and np.abs(points.imag).max() > 90):
            kinds = ("not in degrees", "is") if given.degrees else ("in degrees, or very short", "is not")
            raise LanestitchError("the centreline is {}, and the traffic {}: give both alike".format(*kinds))
        frame = self.frames[corridor] = Frame(plane, Centreline.through(vertices), given)
        self._rules.say(_account(corridor, frame, "the centreline", self._rules.feet))
        return frame


class _Nonsense(Exception):
    pass


def _refuse(fault: str | None) -> None:
    if fault:
        raise _Nonsense(fault)


def _account(corridor: str, frame: Frame, axis: str, feet: float) -> str:
    line, degrees = frame.line, frame.given.degrees
    heading = f"{np.degrees(np.angle(line.tangents[0])):.1f}° from {'east' if degrees else 'the x axis'}"
    bend = np.degrees(np.ptp(np.unwrap(np.angle(line.tangents))))
    return (
        f"{'' if corridor == DEFAULT_NAME else f'{corridor!r:.60}: '}x now runs along {axis}, and y to its left: "
        f"it starts at {heading}, {f'bends by {bend:.0f}°' if bend >= 0.5 else 'is straight'}, "
        f"and is {line.stations[-1] / feet:,.0f} {'ft' if feet == 1 else 'm'} long. "
        f"Results also have {'longitude and latitude' if degrees else 'map_x and map_y, in your own coordinates'}"
    )
