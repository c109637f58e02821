"""Publish a recording as its cameras would have."""

import logging
import math
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np

from lanestitch.edges.files import Recording
from lanestitch.edges.kafka.producing.joining import Joined
from lanestitch.edges.kafka.producing.publisher import Publisher
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import (
    DEFAULT_NAME,
    DIRECTIONS,
    Arrival,
    BadRecord,
    Finish,
    Fragment,
    ProgressMark,
    Roster,
)

LONGEST_PAUSE = 5.0
"""Wall-clock seconds. A longer silence is cut to this."""

log = logging.getLogger(__name__)


def replay(
    recording: Recording,
    publisher: Publisher,
    joined: Joined,
    speed: float | None,
    finish: bool,
    advance: Callable[[int], object],
) -> int:
    """Returns how many fragments were sent, bad records included."""
    pace, run, sent = Pace(speed) if speed else None, uuid.uuid4(), 0
    for roster in recording.rosters:
        joined.check(roster)
    for arrival in chain(map(Arrival, recording.rosters), recording):
        record = arrival.record
        if pace and isinstance(record, Fragment | ProgressMark):
            time.sleep(pace.pause_before(_end_of(record)))
        if isinstance(record, Finish):
            _send_finish(publisher, joined, arrival, record, run, cut_others=finish)
        elif not (isinstance(record, Roster) and record.corridor in joined):
            _send(publisher, joined, arrival)
        if isinstance(record, Fragment | BadRecord):
            sent += 1
            advance(1)
    publisher.flush()
    if finish:
        _send(publisher, joined, Arrival(Finish(run.hex, recording.corridors or (DEFAULT_NAME,))))
        publisher.flush()
    return sent


class Pace:
    """Keeps to a timetable, so that the time spent sending does not add up."""

    def __init__(self, speed: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._speed, self._clock = speed, clock
        self._latest: float | None = None
        self._due = 0.0

    def pause_before(self, event_time: float) -> float:
        if not math.isfinite(event_time):
            return 0.0
        if self._latest is None or event_time < self._latest - LONGEST_PAUSE * max(self._speed, 12):
            self._latest, self._due = event_time, self._clock()  # The first record, or another recording's first.
        self._due += min(max(event_time - self._latest, 0.0) / self._speed, LONGEST_PAUSE)
        self._latest = max(self._latest, event_time)
        return max(self._due - self._clock(), 0.0)


def _end_of(record: Fragment | ProgressMark) -> float:
    return record.time if isinstance(record, ProgressMark) else float(np.fmax.reduce(record.timestamp, initial=-np.inf))


def _send_finish(
    publisher: Publisher, joined: Joined, arrival: Arrival, finish: Finish, run: uuid.UUID, cut_others: bool
) -> None:
    """One that the file holds. Only `--finish` lets it end a recording that others have begun, and may still feed."""
    if spared := [corridor for corridor in finish.corridors if corridor in joined and not cut_others]:
        log.warning("the finish at %s would cut the open recording of %s, and needs --finish", arrival.source, spared)
        if not (others := tuple(corridor for corridor in finish.corridors if corridor not in spared)):
            return
        finish = replace(finish, corridors=others)
    joined.leave(finish.corridors)
    # Workers ignore a finish that repeats the last one, and the file may have been replayed before.
    finish = replace(finish, id=finish.id and uuid.uuid5(run, ascii(finish.id)).hex)
    _send(publisher, joined, arrival._replace(record=finish))


def _send(publisher: Publisher, joined: Joined, arrival: Arrival) -> None:
    record = arrival.record
    try:
        if isinstance(record, BadRecord):
            publisher.send_bytes(arrival.payload or f"{arrival.source}: {record}".encode(errors="replace"))
            return
        try:
            payload = publisher.encode(record)
        except (TypeError, ValueError, OverflowError):
            publisher.send_bytes(arrival.payload or ascii(record).encode())
        else:
            partition = None
            if isinstance(record, Fragment | ProgressMark) and record.direction in DIRECTIONS:
                partition = joined.partition_of(record.corridor, (record.direction, record.segment))
            publisher.send(record, payload, partition)
    except LanestitchError as error:
        raise LanestitchError(f"{error} (at {arrival.source})" if arrival.source else str(error)) from None
