"""Work out the direction of fragments that state none."""

import logging
import math
from collections import defaultdict
from collections.abc import Generator, Iterable

import numpy as np

from lanestitch.edges.files.documents.conversion import UNKNOWN_DIRECTION, orient
from lanestitch.edges.files.documents.layouts import document_of, dumps
from lanestitch.edges.files.documents.values import samples_of
from lanestitch.edges.files.io.sorting import Sorter
from lanestitch.stream.records.public import Arrival, BadRecord, Finish, Fragment, Reason

_log = logging.getLogger(__name__)

_SURE = 15.0
"""Travel that a tracker's jitter cannot fake, in feet or in metres."""
_LIKELY = 2.0
_LANE = 6
_WIDEST = 5_000


def with_directions(arrivals: Iterable[Arrival], *, wait: bool) -> Generator[Arrival, None, None]:
    """A fragment that moves shows its own direction. One that hardly does goes the way of the traffic in its lane.

    With `wait`, those come last in their recording, when all the traffic is known; otherwise the order is kept.
    """
    remaining, ended, backwards = iter(arrivals), False, 0
    while not ended:
        lanes, finish, ended = _Lanes(), [], True
        with Sorter[tuple[int, Arrival]]() as waiting:
            for number, arrival in enumerate(remaining):
                record = arrival.record
                if isinstance(record, Fragment):
                    if not lanes.learn(record):
                        if wait:
                            waiting.add((number, arrival), 24 * np.size(record.timestamp) + len(arrival.payload or b""))
                            continue
                        arrival = lanes.settle(arrival, record)
                elif isinstance(record, Finish):
                    finish, ended = [arrival], False
                    break
                yield arrival
            for _, arrival in waiting:
                assert isinstance(arrival.record, Fragment)
                yield lanes.settle(arrival, arrival.record)
        backwards += lanes.backwards
        yield from finish
    if backwards:
        _log.warning(
            "%d fragments move against their direction, which is 1 when x rises; --columns direction= ignores it",
            backwards,
        )


class _Lanes:
    def __init__(self) -> None:
        self._votes: dict[str, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        """For each corridor and whole y, the sum of the directions seen there."""
        self.backwards = 0

    def learn(self, fragment: Fragment) -> bool:
        """Set the direction if the motion leaves no doubt. False if it is still unknown."""
        if fragment.direction == UNKNOWN_DIRECTION:
            motion = _motion(fragment)
            if motion is None:
                fragment.direction = 1  # It has no usable sample, and the stitcher will say so.
                return True
            travel, y = motion
            if abs(travel) < _SURE:
                return False
            orient(fragment, 1 if travel > 0 else -1)
        else:
            _, x, across = samples_of(fragment)
            if not 0 < len(x) == len(across):
                return True
            y = across.item(0)
            if (x.item(-1) - x.item(0)) * fragment.direction < -2 * _SURE and (motion := _motion(fragment)):
                self.backwards += motion[0] * fragment.direction < -2 * _SURE
        if abs(y) < _WIDEST:
            self._votes[fragment.corridor][round(y)] += fragment.direction
        return True

    def settle(self, arrival: Arrival, fragment: Fragment) -> Arrival:
        travel, y = _motion(fragment) or (0.0, 0.0)
        votes = self._votes[fragment.corridor]
        lane = sum(votes.get(round(y) + step, 0) * math.exp(-abs(step)) for step in range(-_LANE, _LANE + 1))
        if not lane and abs(travel) < _LIKELY and votes:
            lane = votes[min(votes, key=lambda place: (abs(place - y), place))]
        if lane or travel:
            orient(fragment, 1 if (lane or travel) > 0 else -1)
            return arrival
        detail = "it states no direction and does not move, and no other traffic shows the way of its lane"
        payload = arrival.payload or dumps(document_of(fragment) | {"direction": None})
        return Arrival(BadRecord(Reason.INVALID, detail, fragment.id), arrival.source, payload)


def _motion(fragment: Fragment) -> tuple[float, float] | None:
    """How far it travels along x, with an outlier at either end ignored, and its usual y."""
    t, x, y = samples_of(fragment)
    if not len(t) == len(x) == len(y):
        return None
    usable = np.flatnonzero(np.isfinite(t) & np.isfinite(x) & np.isfinite(y))
    if not len(usable):
        return None
    along = x[usable[t[usable].argsort(kind="stable")]].tolist()
    first, last = (sorted(along[:3])[1], sorted(along[-3:])[1]) if len(along) > 5 else (along[0], along[-1])
    return last - first, np.sort(y[usable]).item(len(usable) // 2)
