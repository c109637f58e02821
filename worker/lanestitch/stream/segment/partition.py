"""The segment stage for one partition of the fragments topic."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from lanestitch.stream.records import checks
from lanestitch.stream.records.public import (
    DIRECTIONS,
    Arrival,
    BadRecord,
    Finish,
    Fragment,
    ProgressMark,
    Reason,
    Reject,
    Roster,
)
from lanestitch.stream.segment.stitching import Segment
from lanestitch.stream.stage.rejects import reject_arrival, reject_unstitched, unforeseen
from lanestitch.stream.stage.stage import Context
from lanestitch.stream.stage.status import Status
from lanestitch.stream.stage.steps import Steps
from lanestitch.stream.wire.handoff import STAND_IN, Census, Handoff, Report, State

SegmentKey = tuple[str, int, str]
"""Corridor, direction and segment."""

log = logging.getLogger(__name__)


@dataclass
class Recording:
    """What a partition knows of one corridor."""

    number: int = 0
    """How many finishes have passed."""
    last_finish: str | None = None
    roster: Mapping[int, tuple[str, ...]] | None = None


class Segments:
    """All the segments of one partition. It never blocks, and a bad record comes back as a reject."""

    def __init__(self, context: Context, partition: int, partitions: int, clock: Callable[[], float]) -> None:
        self.context, self.partition, self.partitions = context, partition, partitions
        self.segments: dict[SegmentKey, Segment] = {}
        self.corridors: dict[str, Recording] = {}
        self.latest = -math.inf
        """When the last record ended."""
        self._clock, self._started = clock, clock()
        self._heard: dict[SegmentKey, float] = {}
        """When each last sent a record that moved its watermark. One whose clock has gone back is as good as silent."""
        self._declared: dict[SegmentKey, float] = {}
        self._opened: dict[str, object] = {}
        """For each corridor, the roster whose segments `advance` has opened."""
        self._counts: dict[SegmentKey, Status] = {}

    def accept(self, arrival: Arrival, received: float) -> Steps[Handoff | Reject]:
        """Take one record. `received` is when it reached the log, in Unix seconds."""
        record = arrival.record
        try:
            if isinstance(record, Fragment):
                began = time.perf_counter()
                packed = checks.checked_fragment(record, arrival.source, self.context.settings.max_samples)
                key, segment = self._segment_of(record, packed.end, received)
                self.context.timings["admit"] += time.perf_counter() - began
                # Time passes first, or a full segment would never make room.
                if reports := segment.advance(packed.end):
                    yield from self._hand_on(key, reports)
                segment.add(packed)
            elif isinstance(record, ProgressMark):
                checks.check_mark(record)
                key, segment = self._segment_of(record, record.time, received)
                segment.mark(record)
                yield from self._hand_on(key, segment.advance(record.time))
            elif isinstance(record, Roster):
                self._accept_roster(record)
            elif isinstance(record, Finish):
                yield from self._finish(record)
            else:
                yield reject_arrival(arrival, record)
        except BadRecord as fault:
            yield reject_arrival(arrival, fault)
        except Exception as fault:
            if not self.context.survives(fault):
                raise
            log.error("cannot take the record at %s, and rejects it", arrival.source, exc_info=fault)
            yield reject_arrival(arrival, BadRecord(Reason.INVALID, unforeseen(fault)))

    def advance(self, time: float) -> Steps[Handoff | Reject]:
        """Records come in order, and none that ends before `time` is still to come, for any segment."""
        for corridor in sorted({*self.context.settings.roster, *self.corridors}):
            if self._opened.get(corridor) is not (roster := self._roster(corridor)):
                self._opened[corridor] = roster
                for direction, names in roster.items():
                    for name in names:
                        self.segment((corridor, direction, name))
        for key, segment in self.segments.items():
            if not segment.idle:
                yield from self._hand_on(key, segment.advance(time))
                if not (len(segment.stage) or segment.marks):
                    segment.idle = True
                    yield from self._hand_on(key, [Report(segment.stage.tick, state=State.QUIET)])

    def caught_up(self) -> Steps[Handoff | Reject]:
        """The partition is read to its end: declare the silent segments idle."""
        since = self._clock() - self.context.settings.idle_timeout
        for key, segment in self.segments.items():
            # One that is idle may have taken late fragments since, or have a new roster to pass on.
            has_news = not segment.idle or len(segment.stage) or not segment.announced
            if has_news and max(self._heard.get(key, self._started), self._declared.get(key, -math.inf)) <= since:
                if not segment.idle:
                    log.warning("%s is idle: it has sent nothing new for %.0f s", _named(key), self._silence(key))
                self._declared[key] = self._clock()
                yield from self._hand_on(key, segment.go_idle(), segment.go_idle)

    def status(self) -> list[Status]:
        """Every segment that is open here or has finished here."""
        return [self._status(key) for key in self._counts]

    def segment(self, key: SegmentKey) -> Segment:
        if key not in self.segments:
            counts, (corridor, direction, _) = self._counts.setdefault(key, Status(*key)), key
            self.segments[key] = Segment(
                self.context, counts, self.partition, lambda: len(self._roster(corridor).get(direction, ())) > 1
            )
        return self.segments[key]

    def recording(self, corridor: str) -> int:
        return self.corridors[corridor].number if corridor in self.corridors else 0

    def _status(self, key: SegmentKey) -> Status:
        if (segment := self.segments.get(key)) is None:
            return replace(self._counts[key], idle=True)
        return replace(
            segment.stage.measured(),
            watermark=segment.watermark if math.isfinite(segment.watermark) else None,
            idle=segment.idle,
            silent_for=self._silence(key),
        )

    def _silence(self, key: SegmentKey) -> float:
        return self._clock() - self._heard.get(key, self._started)

    def _segment_of(self, record: Fragment | ProgressMark, end: float, received: float) -> tuple[SegmentKey, Segment]:
        settings, key = self.context.settings, (record.corridor, int(record.direction), record.segment)
        if end > received + settings.max_skew:
            ahead = end - received
            raise BadRecord(
                Reason.FUTURE, f"it ends {ahead:.0f} s after it was received; max_skew is {settings.max_skew:g} s"
            )
        if key not in self.segments and len(self.segments) >= settings.max_segments:
            raise BadRecord(Reason.OVER_LIMIT, f"the partition holds max_segments ({settings.max_segments})")
        segment, self.latest = self.segment(key), end
        if end - settings.lateness > segment.watermark:
            if segment.idle and self.context.guarded:
                log.info("%s sends again", _named(key))
            self._heard[key] = self._clock()
        return key, segment

    def _accept_roster(self, roster: Roster) -> None:
        checks.check_roster(roster, self.context.settings.max_segments)
        recording = self.corridors.setdefault(roster.corridor, Recording())
        if recording.roster != roster.segments:
            recording.roster = roster.segments
            for key, segment in self.segments.items():
                segment.announced &= key[0] != roster.corridor

    def _finish(self, finish: Finish) -> Steps[Handoff | Reject]:
        checks.check_finish(finish, self.context.settings.max_segments)
        for corridor in finish.corridors:
            recording = self.corridors.setdefault(corridor, Recording())
            keys = sorted(key for key in self.segments if key[0] == corridor)
            if recording.last_finish == finish.id or (keys and finish.id.startswith(STAND_IN)):
                continue
            yield from self._censuses(corridor, keys, finish, finished=False)
            for key in keys:
                yield from self._hand_on(key, self.segments[key].finish(), self.segments[key].finish)
            yield from self._censuses(corridor, keys, finish, finished=True)
            for key in keys:
                del self.segments[key]
                self._heard.pop(key, None)
                self._declared.pop(key, None)
            self._opened.pop(corridor, None)
            self.corridors[corridor] = Recording(recording.number + 1, finish.id)

    def _censuses(self, corridor: str, keys: list[SegmentKey], finish: Finish, *, finished: bool) -> Steps[Handoff]:
        for direction in DIRECTIONS:
            if (names := tuple(key[2] for key in keys if key[1] == direction)) or finished:
                census = Census(self.partitions, names, finished, finish.id)
                yield Handoff(corridor, direction, self.recording(corridor), self.partition, None, census)

    def _hand_on(
        self, key: SegmentKey, reports: Iterable[Report], again: Callable[[], Iterable[Report]] | None = None
    ) -> Steps[Handoff | Reject]:
        """Should a tick fail, the segment is emptied, and `again` gives the reports that are still due."""
        (corridor, direction, name), segment = key, self.segments[key]
        try:
            for report in reports:
                if not segment.announced:
                    report, segment.announced = replace(report, roster=self._roster(corridor).get(direction, ())), True
                yield Handoff(corridor, direction, self.recording(corridor), self.partition, name, report)
                if report.state is State.OPEN:  # A finish that is taken up again repeats the others.
                    yield None
        except Exception as fault:
            if not self.context.survives(fault):
                raise
            log.error("%s cannot be stitched, and rejects its open fragments", _named(key), exc_info=fault)
            for ticket in segment.stage.abandon():
                yield reject_unstitched(segment.stage.items[ticket], *key, fault)
                segment.stage.release([ticket])
            yield from self._hand_on(key, again() if again else ())

    def _roster(self, corridor: str) -> Mapping[int, tuple[str, ...]]:
        sent = self.corridors[corridor].roster if corridor in self.corridors else None
        return self.context.settings.roster.get(corridor, {}) if sent is None else sent


def _named(key: SegmentKey) -> str:
    return "segment {2} in direction {1} of corridor {0}".format(*key)
