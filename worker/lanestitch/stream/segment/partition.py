"""The segment stage for one partition of the fragments topic."""

import math
import time
from collections.abc import Callable, Mapping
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
from lanestitch.stream.stage.rejects import reject_arrival
from lanestitch.stream.stage.stage import Context
from lanestitch.stream.stage.status import Status
from lanestitch.stream.wire.handoff import Census, Handoff, Report

SegmentKey = tuple[str, int, str]
"""Corridor, direction and segment."""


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
        self._clock, self._started = clock, clock()
        self._heard: dict[SegmentKey, float] = {}
        self._declared: dict[SegmentKey, float] = {}
        """When each was last declared idle. That is said again after every idle timeout."""
        self._counts: dict[SegmentKey, Status] = {}
        self._census_from: dict[str, float] = {}

    def accept(self, arrival: Arrival, received: float) -> list[Handoff | Reject]:
        """Take one record. `received` is when it reached the log, in Unix seconds."""
        record = arrival.record
        results: list[Handoff | Reject] = []
        try:
            if isinstance(record, Fragment):
                self._accept_fragment(record, arrival.source, received, results)
            elif isinstance(record, ProgressMark):
                checks.check_mark(record)
                key, segment = self._segment_of(record, record.time, received)
                segment.mark(record)
                results += self._hand_on(key, list(segment.advance(record.time)))
            elif isinstance(record, Roster):
                self._accept_roster(record)
            elif isinstance(record, Finish):
                results += self._finish(record)
            else:
                results.append(reject_arrival(arrival, record))
        except BadRecord as fault:
            results.append(reject_arrival(arrival, fault))
        return results

    def advance(self, time: float) -> list[Handoff]:
        """No record that ends before `time` is still to come, for any segment, heard from or not."""
        for corridor in self._rostered():
            for direction, names in self._roster(corridor).items():
                for name in names:
                    self.segment((corridor, direction, name))
        return [
            handoff
            for key, segment in self.segments.items()
            for handoff in self._hand_on(key, list(segment.advance(time)))
        ]

    def caught_up(self) -> list[Handoff]:
        """The partition is read to its end: declare silent segments idle, and say which of a roster are not here."""
        since = self._clock() - self.context.settings.idle_timeout
        handoffs = []
        for key, segment in self.segments.items():
            if max(self._heard.get(key, self._started), self._declared.get(key, self._started)) <= since:
                self._declared[key] = self._clock()
                handoffs += self._hand_on(key, list(segment.go_idle()))
        for corridor in self._rostered():
            if self._census_from.get(corridor, self._started) <= since:
                self._census_from[corridor] = math.inf
                handoffs += self._census(corridor, finished=False)
        return handoffs

    def status(self) -> list[Status]:
        """Every segment that is open here or has finished here."""
        return [self._status(key) for key in self._counts]

    def segment(self, key: SegmentKey) -> Segment:
        if key not in self.segments:
            self.segments[key] = Segment(self.context, self._counts.setdefault(key, Status(*key)), self.partition)
        return self.segments[key]

    def _status(self, key: SegmentKey) -> Status:
        if (segment := self.segments.get(key)) is None:
            return replace(self._counts[key], idle=True)
        return replace(
            segment.stage.measured(),
            watermark=segment.watermark if math.isfinite(segment.watermark) else None,
            idle=segment.idle,
            silent_for=self._clock() - self._heard.get(key, self._started),
        )

    def _accept_fragment(
        self, fragment: Fragment, source: str, received: float, results: list[Handoff | Reject]
    ) -> None:
        began = time.perf_counter()
        packed = checks.checked_fragment(fragment, source, self.context.settings.max_samples)
        key, segment = self._segment_of(fragment, packed.end, received)
        self.context.timings["admit"] += time.perf_counter() - began
        # Time passes first, or a full segment would never make room.
        if reports := list(segment.advance(packed.end)):
            results += self._hand_on(key, reports)
        segment.add(packed)

    def _segment_of(self, record: Fragment | ProgressMark, end: float, received: float) -> tuple[SegmentKey, Segment]:
        settings, key = self.context.settings, (record.corridor, int(record.direction), record.segment)
        if end > received + settings.max_skew:
            ahead = end - received
            raise BadRecord(
                Reason.FUTURE, f"it ends {ahead:.0f} s after it was received; max_skew is {settings.max_skew:g} s"
            )
        if key not in self.segments and len(self.segments) >= settings.max_segments:
            raise BadRecord(Reason.OVER_LIMIT, f"the partition holds max_segments ({settings.max_segments})")
        self._heard[key] = self._clock()
        return key, self.segment(key)

    def _accept_roster(self, roster: Roster) -> None:
        checks.check_roster(roster, self.context.settings.max_segments)
        recording = self.corridors.setdefault(roster.corridor, Recording())
        if recording.roster != roster.segments:
            recording.roster = roster.segments
            self._census_from[roster.corridor] = self._clock()
            for key, segment in self.segments.items():
                segment.announced &= key[0] != roster.corridor

    def _finish(self, finish: Finish) -> list[Handoff]:
        checks.check_finish(finish, self.context.settings.max_segments)
        handoffs = []
        for corridor in finish.corridors:
            recording = self.corridors.setdefault(corridor, Recording())
            if recording.last_finish == finish.id:
                continue
            keys = sorted(key for key in self.segments if key[0] == corridor)
            for key in keys:
                handoffs += self._hand_on(key, list(self.segments[key].finish()))
            handoffs += self._census(corridor, finished=True)
            for key in keys:
                del self.segments[key]
                self._heard.pop(key, None)
                self._declared.pop(key, None)
            self.corridors[corridor] = Recording(recording.number + 1, finish.id)
            self._census_from[corridor] = self._clock()
        return handoffs

    def _hand_on(self, key: SegmentKey, reports: list[Report]) -> list[Handoff]:
        (corridor, direction, name), segment = key, self.segments[key]
        if reports and not segment.announced:
            # A roster withdraws this partition's census, so another falls due.
            reports[0] = replace(reports[0], roster=self._roster(corridor).get(direction, ()))
            segment.announced = True
            self._census_from[corridor] = self._clock()
        return [
            Handoff(corridor, direction, self.recording(corridor), self.partition, name, report) for report in reports
        ]

    def _census(self, corridor: str, finished: bool) -> list[Handoff]:
        handoffs = []
        for direction in DIRECTIONS:
            here = tuple(sorted(key[2] for key in self.segments if key[:2] == (corridor, direction)))
            census = Census(self.partitions, here, finished)
            handoffs.append(Handoff(corridor, direction, self.recording(corridor), self.partition, None, census))
        return handoffs

    def recording(self, corridor: str) -> int:
        return self.corridors[corridor].number if corridor in self.corridors else 0

    def _roster(self, corridor: str) -> Mapping[int, tuple[str, ...]]:
        sent = self.corridors[corridor].roster if corridor in self.corridors else None
        return self.context.settings.roster.get(corridor, {}) if sent is None else sent

    def _rostered(self) -> list[str]:
        return sorted(
            corridor for corridor in {*self.context.settings.roster, *self.corridors} if self._roster(corridor)
        )
