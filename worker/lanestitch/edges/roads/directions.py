"""Work out the direction of fragments that state none."""

import logging
import math
from collections import defaultdict
from collections.abc import Generator, Iterable
from dataclasses import asdict

import numpy as np
import orjson

from lanestitch.edges.roads.given import UNKNOWN_DIRECTION, Raw, oriented, samples_of, usable
from lanestitch.edges.sorting import Sorter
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
                    if direction := lanes.learn(record):
                        if direction != record.direction or type(record) is Raw:
                            arrival = Arrival(oriented(record, direction), *arrival[1:])
                    elif wait:
                        waiting.add((number, arrival), 24 * np.size(record.timestamp) + len(arrival.payload or b""))
                        continue
                    else:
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

    def learn(self, fragment: Fragment) -> int:
        """Its direction, if it states one or its motion leaves no doubt."""
        direction = fragment.direction
        if direction == UNKNOWN_DIRECTION:
            motion = _motion(fragment)
            if motion is None:
                return 1  # It has no usable sample, and the stitcher will say so.
            travel, y = motion
            if abs(travel) < _SURE:
                return UNKNOWN_DIRECTION
            direction = 1 if travel > 0 else -1
        else:
            _, x, across = samples_of(fragment)
            if not 0 < len(x) == len(across):
                return direction
            y = across.item(0)
            if (x.item(-1) - x.item(0)) * direction < -2 * _SURE and (motion := _motion(fragment)):
                self.backwards += motion[0] * direction < -2 * _SURE
        if abs(y) < _WIDEST:
            self._votes[fragment.corridor][round(y)] += direction
        return direction

    def settle(self, arrival: Arrival, fragment: Fragment) -> Arrival:
        travel, y = _motion(fragment) or (0.0, 0.0)
        votes = self._votes[fragment.corridor]
        lane = sum(votes.get(round(y) + step, 0) * math.exp(-abs(step)) for step in range(-_LANE, _LANE + 1))
        if not lane and abs(travel) < _LIKELY and votes:
            lane = votes[min(votes, key=lambda place: (abs(place - y), place))]
        if lane or travel:
            return Arrival(oriented(fragment, 1 if (lane or travel) > 0 else -1), *arrival[1:])
        detail = "it states no direction and does not move, and no other traffic shows the way of its lane"
        document = asdict(oriented(fragment, UNKNOWN_DIRECTION)) | {"direction": None}
        payload = arrival.payload or orjson.dumps(document, np.ndarray.tolist)
        return Arrival(BadRecord(Reason.INVALID, detail, fragment.id), arrival.source, payload)


def _motion(fragment: Fragment) -> tuple[float, float] | None:
    """How far it travels along x, with an outlier at either end ignored, and its usual y."""
    _, x, y = usable(fragment)
    if not len(x):
        return None
    first, last = (sorted(x[:3].tolist())[1], sorted(x[-3:].tolist())[1]) if len(x) > 5 else (x.item(0), x.item(-1))
    return last - first, np.sort(y).item(len(y) // 2)
