"""The corridor stage for one direction of one corridor: pieces in, trajectories out.

It has no clock. It runs a tick once every segment has reported it, so a slow or dead worker delays its results and
never changes them.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from lanestitch.stream.corridor.assembly import Assembly, Result
from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.stage.stage import NO_TICK, TICK, Context, Stage
from lanestitch.stream.stage.status import Status
from lanestitch.stream.wire.handoff import Census, Handoff, Report, State

_CONFIRMATIONS = 2
"""An idle segment says so once in each idle timeout. The first may have been on its way when another woke."""


class Queued(NamedTuple):
    """A report that waits for its tick. Its pieces are in the stage's store."""

    tick: int
    earliest_end: float | None
    earliest_start: float | None
    tickets: list[int]
    size: int


@dataclass
class Feed:
    """One segment, as the corridor stage sees it."""

    state: State = State.OPEN
    tick: int = NO_TICK
    earliest_start: float = -math.inf
    queue: deque[Queued] = field(default_factory=deque)
    unconfirmed: int = 0
    """How many more times it must say that it is idle before the road goes on without it."""


class Road:
    def __init__(self, context: Context, status: Status) -> None:
        self.stage: Stage[Piece] = Stage(context, status)
        self.assembly = Assembly(self.stage, context)
        self.roster: tuple[str, ...] = ()
        self.feeds: dict[tuple[int, str], Feed] = {}
        """By the partition that the segment is on, and its name."""
        self.censuses: dict[int, Census] = {}
        self.queued_bytes = 0
        self._longest = context.settings.max_fragment_duration

    def receive(self, handoff: Handoff) -> list[Result]:
        """Take a report or a census, and run the ticks that it completes."""
        if isinstance(handoff.body, Census):
            self.censuses[handoff.partition] = handoff.body
        else:
            assert handoff.segment is not None
            self._queue(handoff.partition, handoff.segment, handoff.body)
        if not self.feeds or self._awaits_segment() or any(feed.unconfirmed for feed in self.feeds.values()):
            return []
        if open_ticks := [feed.tick for feed in self.feeds.values() if feed.state is State.OPEN]:
            return self._run(min(open_ticks))
        results = self._run(max(feed.tick for feed in self.feeds.values()))
        if self.finished or any(feed.state is State.IDLE for feed in self.feeds.values()):
            tick = self.stage.tick
            results += self._run(None)
            self.stage.tick = tick
        return results

    @property
    def finished(self) -> bool:
        """A finish has come from every partition, and so has the last report of every segment on them."""
        return self._has_every_census() and all(
            census.finished
            and all(self.feeds.get((partition, name), Feed()).state is State.ENDED for name in census.segments)
            for partition, census in self.censuses.items()
        )

    def unheard(self) -> set[str]:
        """The segments of the roster that have sent nothing."""
        return set(self.roster).difference(name for _, name in self.feeds)

    def _queue(self, partition: int, segment: str, report: Report) -> None:
        if report.roster is not None:
            self.roster = report.roster or self.roster
            if partition in self.censuses and not self.censuses[partition].finished:
                del self.censuses[partition]
        feed = self.feeds.setdefault((partition, segment), Feed())
        if report.state is State.OPEN and not any(other.state is State.OPEN for other in self.feeds.values()):
            # After an outage the first segment to wake must not take the road through its backlog alone.
            for other in self.feeds.values():
                other.unconfirmed = _CONFIRMATIONS if other.state is State.IDLE else 0
        feed.state, feed.tick = report.state, report.tick
        feed.unconfirmed = max(feed.unconfirmed - 1, 0) if report.state is State.IDLE else 0
        if report.pieces or report.earliest_end is not None:
            size = sum(len(fragment.samples) for piece in report.pieces for fragment in piece.fragments)
            tickets = [self.stage.store(piece) for piece in report.pieces]
            feed.queue.append(Queued(report.tick, report.earliest_end, report.earliest_start, tickets, size))
            self.queued_bytes += size
            self.stage.status.fragments += sum(piece.size for piece in report.pieces)

    def _has_every_census(self) -> bool:
        return any(census.partitions == len(self.censuses) for census in self.censuses.values())

    def _awaits_segment(self) -> bool:
        """A segment not yet heard from is waited for, until every partition has said that it is not there."""
        unheard = self.unheard()
        return bool(unheard) and (
            not self._has_every_census()
            or any(unheard.intersection(census.segments) for census in self.censuses.values())
        )

    def _run(self, last: int | None) -> list[Result]:
        stage, results = self.stage, []
        for tick in stage.ticks(last, self._next_report):
            earliest_end, earliest_start = self._take_reports(tick)
            stage.stitch(earliest_end)
            if last is None and not stage.waiting:
                self._give_up_on_successors()
            horizon = min(earliest_end, earliest_start, *[start for _, _, _, start in stage.waiting])
            for run in stage.settle(horizon, 0.0):
                results += self.assembly.add(run)
            stage.retire(horizon)
        return results

    def _next_report(self) -> int | None:
        return min((feed.queue[0].tick for feed in self.feeds.values() if feed.queue), default=None)

    def _take_reports(self, tick: int) -> tuple[float, float]:
        """Queue this tick's pieces. No later piece ends before the first time, or starts a chain before the second."""
        now = tick * TICK
        # A segment with no report for a tick was empty then: all it could send are fragments that end later.
        silent_start = now - self._longest
        ends, starts = [now], [silent_start] if self.unheard() else []
        for feed in self.feeds.values():
            start = None
            while feed.queue and feed.queue[0].tick <= tick:
                report = feed.queue.popleft()
                self.queued_bytes -= report.size
                for ticket in report.tickets:
                    self.stage.queue(ticket)
                if report.earliest_end is not None and report.earliest_start is not None:
                    feed.earliest_start = report.earliest_start
                    if report.tick == tick:
                        ends.append(report.earliest_end)
                        start = report.earliest_start
            starts.append(max(silent_start, feed.earliest_start) if start is None else start)
        return (math.inf, math.inf) if len(starts) == 1 else (min(ends), min(starts))

    def _give_up_on_successors(self) -> None:
        """Every segment has sent all it has, so a piece that still awaits its successor would wait for ever."""
        if self._next_report() is None:
            for node in self.stage.unfinished.values():
                self.stage.window.expect_no_successor(node)
            self.stage.unfinished.clear()
