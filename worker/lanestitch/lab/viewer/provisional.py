"""Draws each fragment of a live road once: alone as it arrives, then in a provisional vehicle, then in a final one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from lanestitch.lab.viewer.store import CLOCK_ERROR, Store, as_shown
from lanestitch.stream.records.public import Fragment, Reason, Reject, Trajectory

_ARRAYS = ("timestamp", "x_position", "y_position", "speed", "imputed")

_Name = tuple[str, int, str]
"""Corridor, direction and id. Cameras may number their tracks alike."""


class _Stage(IntEnum):
    OPEN = 0
    CLOSED = 1
    FINAL = 2


@dataclass(slots=True, eq=False)
class _Seen:
    """A fragment."""

    id: str
    start: float
    end: float
    middle: float
    """Its x."""
    since: int
    """The store's last track when it was first heard of."""
    drawn: "_Drawn | None" = None
    stage: _Stage = _Stage.OPEN
    has_come: bool = True
    """Or only its result has, from another partition, and the times are those of the result."""


@dataclass(slots=True, eq=False)
class _Drawn:
    vehicle: Trajectory | None
    """None for a fragment that is drawn alone."""
    track: int | None = None
    members: list[_Seen] = field(default_factory=list)
    stage: _Stage = _Stage.OPEN


class Provisional:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._seen: dict[_Name, list[_Seen]] = defaultdict(list)
        self._open: dict[str, _Drawn] = {}
        """By the id of the preview."""

    def add_fragment(self, fragment: Fragment) -> None:
        times, places = np.asarray(fragment.timestamp, float), np.asarray(fragment.x_position, float)
        start, end, middle = np.nanmin(times), np.nanmax(times), (np.nanmin(places) + np.nanmax(places)) / 2
        alike, seen = self._seen[_name(fragment, fragment.id)], _Seen(fragment.id, start, end, middle, self._store.last)
        if awaited := next((each for each in alike if not each.has_come and _overlap(each, start, end)), None):
            alike.remove(awaited)
        alike.append(seen)
        track = self._store.add(fragment, "fragment", loose=not awaited)
        if awaited:
            seen.stage = _Stage.FINAL
        else:
            seen.drawn = _Drawn(None, track, [seen])

    def redraw(self, preview: list[Trajectory]) -> Iterator[None]:
        """In steps, between which anything else may be added."""
        for vehicle in preview:
            if (old := self._open.get(vehicle.id)) is None or old.vehicle is not vehicle:
                with self._store.lock:
                    self._erase(old)
                    self._open[vehicle.id] = self._draw(vehicle, _Stage.OPEN)
                yield
        for gone in self._open.keys() - {vehicle.id for vehicle in preview}:
            self._erase(self._open.pop(gone))

    def add_closed(self, vehicle: Trajectory) -> None:
        """One that has left the preview. It stays provisional until the workers have had their say."""
        with self._store.lock:
            self._draw(vehicle, _Stage.CLOSED)

    def add_final(self, result: Trajectory) -> None:
        question = "SELECT track FROM tracks WHERE id = ? AND layer = 'trajectory'"
        with self._store.lock:
            self._store.remove(row[0] for row in self._store.ask(question, as_shown(result.id)))
            self._store.add(result, "trajectory")
            self._settle(result)

    def add_reject(self, reject: Reject, fragment: Fragment | None) -> None:
        with self._store.lock:
            self._store.add_reject(reject, fragment)
            if fragment and reject.reason is Reason.FALSE_POSITIVE:  # The others were never provisional.
                self._settle(fragment)

    def forget(self, until: int, corridor: str | None = None) -> None:
        """All that came before the store's track with this number, or only that of one corridor."""
        self._store.forget(until, corridor)
        for name in [name for name in self._seen if corridor in (None, name[0])]:
            self._seen[name] = [each for each in self._seen[name] if each.since >= until]
            if not self._seen[name]:
                del self._seen[name]

    def _draw(self, vehicle: Trajectory, stage: _Stage) -> _Drawn:
        """As much of it as has come no further than this stage."""
        members = [seen for _, seen in self._members(vehicle) if seen]
        drawn = _Drawn(vehicle, None, [each for each in members if each.stage <= stage], stage)
        for seen in drawn.members:
            seen.stage = stage
            self._erase(seen.drawn)
        if len(drawn.members) < len(members) and drawn.members:
            vehicle = _cut(vehicle, drawn.members)
        if drawn.members:
            drawn.track = self._store.add(vehicle, "provisional")
        for seen in drawn.members:
            seen.drawn = drawn
        return drawn

    def _erase(self, drawn: _Drawn | None) -> None:
        if drawn and drawn.members:
            if drawn.vehicle:
                self._store.remove([drawn.track])
            else:
                self._store.tie(drawn.track)
            for seen in drawn.members:
                seen.drawn = None
            drawn.members = []

    def _settle(self, result: Trajectory | Fragment) -> None:
        touched = set()
        for name, seen in self._members(result):
            if seen is None:
                times = np.asarray(result.timestamp, float)
                seen = _Seen(name[2], times.min(), times.max(), np.inf, self._store.last, has_come=False)
                self._seen[name].append(seen)
            seen.stage = _Stage.FINAL
            touched.add(seen.drawn)
        for drawn in filter(None, touched):
            self._erase(drawn)
            if drawn.vehicle:
                rest = self._draw(drawn.vehicle, drawn.stage)
                if self._open.get(drawn.vehicle.id) is drawn:
                    self._open[drawn.vehicle.id] = rest

    def _members(self, track: Trajectory | Fragment) -> Iterator[tuple[_Name, _Seen | None]]:
        """Of the fragments with one id, the nearest is the track's own."""
        times, places, taken = np.asarray(track.timestamp, float), np.asarray(track.x_position, float), set()
        if not len(times):
            return
        start, end = times.item(0), times.item(-1)
        for id in track.fragment_ids if isinstance(track, Trajectory) else [track.id]:
            name = _name(track, id)
            alike = [each for each in self._seen.get(name, ()) if each not in taken and _overlap(each, start, end)]
            if len(alike) > 1:
                alike.sort(key=lambda each: abs(np.interp((each.start + each.end) / 2, times, places) - each.middle))
            taken.update(alike[:1])
            yield name, alike[0] if alike else None


def _name(track: Fragment | Trajectory, id: str) -> _Name:
    return track.corridor, int(track.direction), id


def _overlap(seen: _Seen, start: float, end: float) -> bool:
    return seen.start < end + CLOCK_ERROR and start < seen.end + CLOCK_ERROR


def _cut(vehicle: Trajectory, members: list[_Seen]) -> Trajectory:
    start, end, ids = min(each.start for each in members), max(each.end for each in members), [e.id for e in members]
    kept = (start <= vehicle.timestamp) & (vehicle.timestamp <= end)
    links = tuple(link for link in vehicle.links if link.predecessor in ids and link.successor in ids)
    return replace(vehicle, fragment_ids=tuple(ids), links=links, **{n: getattr(vehicle, n)[kept] for n in _ARRAYS})
