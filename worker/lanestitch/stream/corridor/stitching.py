"""The corridor stage for one direction of one corridor: pieces in, each vehicle's legs out."""

import heapq
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from lanestitch.stream.corridor.drafts import Drafts, Rank, predecessor_of
from lanestitch.stream.corridor.feeds import Feed, FeedKey, Feeds, Queued
from lanestitch.stream.corridor.finishes import Finishes, Recordings
from lanestitch.stream.corridor.frontier import Bounds, Frontier
from lanestitch.stream.records.legs import Dispatch
from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.stage.stage import NO_TICK, TICK, Context, Stage
from lanestitch.stream.stage.status import Status
from lanestitch.stream.wire.handoff import Report, State

_SUCCESSOR_WITHIN = 900.0
"""Seconds, besides all that the settings let a segment take, in which the successor of a piece always comes."""

log = logging.getLogger(__name__)


class Road:
    def __init__(
        self,
        context: Context,
        status: Status,
        recordings: Recordings,
        homes: Callable[[], int],
        clock: Callable[[], float],
    ) -> None:
        self.name = f"direction {status.direction} of corridor {status.corridor}"
        self.stage: Stage[Piece] = Stage(context, status)
        self.drafts = Drafts(self.stage, recordings.ended, homes)
        self.feeds = Feeds(self.name, clock())
        self.finishes = Finishes(recordings, self.feeds)
        self.queues: dict[FeedKey, Feed] = {}
        """The feeds that have reports waiting."""
        self.queued_bytes = 0
        self.passed = -math.inf, -math.inf
        """It takes no more pieces to end before the first time, and none to start a chain before the second."""
        self.advanced = clock()
        self._context, self._clock = context, clock
        self._longest = context.settings.max_fragment_duration
        self._frontier = Frontier(self.stage)
        self._due: list[tuple[int, FeedKey]] = []
        """A heap of each queue's first tick."""
        self._holding: dict[FeedKey, Feed] = {}
        self._overdue: set[Rank] = set()
        self._next_sweep = NO_TICK

    def adopt(self, roster: tuple[str, ...], feeds: dict[FeedKey, Feed]) -> None:
        """From a checkpoint."""
        self.feeds.adopt(roster, feeds)
        self.queues = {key: feed for key, feed in feeds.items() if feed.queue}
        self.queued_bytes = sum(report.size for feed in feeds.values() for report in feed.queue)
        self._due = sorted((feed.queue[0].tick, key) for key, feed in self.queues.items())
        self._holding = {key: feed for key, feed in feeds.items() if feed.holds}

    def take(self, key: FeedKey, report: Report) -> None:
        """Queue a report. `work` uses it."""
        stage, before = self.stage, self.feeds.all.get(key) or Feed()
        was_passed = before.tick < stage.tick and before.state is not State.QUIET
        if not self.queues and self.feeds.least_tick() is None:
            self.advanced = self._clock()
        self.finishes.go_on(key[0])
        feed = self.feeds.take(key, report, self._clock())
        if was_passed:
            feed.missed = self.passed
        tickets, size = [], 0
        for piece in report.pieces:
            stage.status.fragments += piece.size
            if piece.end < feed.missed[0] or piece.chain_start < feed.missed[1]:
                feed.late += piece.size
                piece = _flagged_late(piece)
            if self._is_past(piece, report.tick):
                self.drafts.add_late(piece)
            else:
                tickets.append(stage.store(piece))
                size += piece.sample_bytes
        if tickets or (report.earliest_end is not None and report.tick > stage.tick):
            if not feed.queue:
                heapq.heappush(self._due, (report.tick, key))
            feed.queue.append(Queued(report.tick, report.earliest_end, report.earliest_start, tickets, size))
            self.queues[key] = feed
            self.queued_bytes += size

    def work(self) -> Iterator[Dispatch]:
        """Run the ticks that can be run. The road may be checkpointed after any dispatch."""
        feeds = self.feeds
        yield from self.drafts.send()
        least = feeds.least_tick()
        is_over = least is None and self.finishes.is_over()
        if (feeds.expected or feeds.unsure) and not (is_over or self.finishes.names_every_segment()):
            return
        yield from self._run(feeds.latest if least is None else least)
        if is_over or (least is None and any(feed.state in (State.IDLE, State.OPEN) for feed in feeds.all.values())):
            yield from self.stage.in_place(self._run(None))
            self._give_up(set(self.drafts.late) if is_over else set())
            yield from self.drafts.send()

    def waits_for(self) -> str | None:
        """What keeps it from using the input that it has."""
        if self.queues or self.feeds.expected or self.feeds.unsure or self.feeds.latest > self.stage.tick:
            return self.feeds.waits_for()
        if len(self.finishes.censuses) > len(self.finishes.lapsed) and (missing := self.finishes.missing()):
            return f"a finish to reach partition {missing[0]}" + f" and {len(missing) - 1} more" * (len(missing) > 1)
        return None

    def _is_past(self, piece: Piece, tick: int) -> bool:
        """A backlog that the road has passed stays out of the window, which would have to hold all of it."""
        if piece.predecessor is not None:
            return predecessor_of(piece) in self.drafts.late
        return tick < self.stage.tick and piece.end < self.passed[0]

    def _run(self, last: int | None) -> Iterator[Dispatch]:
        """Up to the tick `last`, or until nothing is left."""
        stage = self.stage
        for tick in stage.ticks(last, self._next_report):
            (earliest_end, earliest_start), by_segment = self._bounds(tick, self._take_reports(tick))
            if last is not None:
                self.passed, self.advanced = (earliest_end, min(earliest_end, earliest_start)), self._clock()
                self._sweep(tick)
            if len(self.feeds.all) + len(self.feeds.unheard) == 1:
                earliest_end = earliest_start = math.inf  # A lone segment has no neighbour to wait for.
            try:
                self._frontier.move_to(by_segment)
                stage.stitch(earliest_end, self._frontier.ready())
                stage.window.sources = self._frontier.sources()
                if last is None and not stage.waiting and not self.queues:
                    self._give_up_on_all()
                horizon = min(earliest_end, earliest_start, *[start for _, _, _, start in stage.waiting])
                runs = stage.settle(horizon, 0.0)
            except Exception as fault:
                if not self._context.survives(fault):
                    raise
                self._abandon_window(fault)
            else:
                for run in runs:
                    self.drafts.add(run)
                stage.retire(horizon)
            yield from self.drafts.send()

    def _next_report(self) -> int | None:
        return self._due[0][0] if self._due else None

    def _take_reports(self, tick: int) -> dict[FeedKey, Bounds]:
        """Queue this tick's pieces. Returns the bounds of the segments that have reported it, or hold open chains."""
        reported, silent = {}, tick * TICK - self._longest
        while self._due and self._due[0][0] <= tick:
            feed = self.queues[key := heapq.heappop(self._due)[1]]
            report = feed.queue.popleft()
            self.queued_bytes -= report.size
            for ticket in report.tickets:
                self.stage.queue(ticket)
            if report.earliest_end is not None and report.earliest_start is not None:
                then, end, start = report.tick * TICK, report.earliest_end, report.earliest_start
                feed.earliest_start, self._holding[key] = start, feed
                feed.holds = (end, start if start < then - self._longest else math.inf) if end < then else ()
                if report.tick == tick:
                    reported[key] = end, start
            if feed.queue:
                heapq.heappush(self._due, (feed.queue[0].tick, key))
            else:
                del self.queues[key]
        for key, feed in list(self._holding.items()):
            if feed.holds and (feed.queue or (feed.state is State.OPEN and not feed.left_behind)):
                reported.setdefault(key, (feed.holds[0], min(feed.holds[1], silent)))
            else:
                feed.holds = ()
                del self._holding[key]
        return reported

    def _bounds(self, tick: int, reported: dict[FeedKey, Bounds]) -> tuple[Bounds, dict[FeedKey, Bounds]]:
        """Those of the whole road, and those of each segment if all are heard and have shown where they are."""
        # Any other segment was empty then: all it could send are fragments that end later.
        now, feeds, unheard = tick * TICK, self.feeds.all, self.feeds.unheard
        silent, promised = now - self._longest, -math.inf if unheard else math.inf
        for key, feed in feeds.items():
            if promised <= silent:
                break
            if key not in reported:
                promised = min(promised, feed.earliest_start)
        ends, starts = zip((now, max(silent, promised)), *reported.values(), strict=True)
        least, placed = (min(ends), min(starts)), set(self.stage.calibration.names.values())
        if unheard or not all(name in placed for _, name in feeds):
            return least, {}
        each = {key: (now, max(silent, feed.earliest_start)) for key, feed in feeds.items()} | reported
        for key, feed in feeds.items():
            if (feed.state is State.IDLE or feed.left_behind) and not (feed.queue or key in reported):
                each[key] = least  # It may come back with a backlog, which is late only behind these.
        return least, each

    def _sweep(self, tick: int) -> None:
        """A segment that is left behind, or has failed, never sends the successors that it promised."""
        if tick >= self._next_sweep:
            self._give_up(self._overdue)
            self._overdue = {*self.stage.unfinished, *self.drafts.late}
            within = _SUCCESSOR_WITHIN + 2 * (self._longest + self._context.settings.window)
            self._next_sweep = tick + math.ceil(within / TICK)

    def _give_up(self, awaited: set[Rank]) -> None:
        for rank in sorted(awaited):
            self.drafts.close_late(rank)
            if rank in self.stage.unfinished:
                self.stage.window.expect_no_successor(self.stage.unfinished.pop(rank))

    def _give_up_on_all(self) -> None:
        """Every segment has sent all it has, so a piece that still awaits its successor would wait for ever."""
        for node in self.stage.window.awaiting_successor():
            self.stage.window.expect_no_successor(node)
        self.stage.unfinished.clear()

    def _abandon_window(self, fault: Exception) -> None:
        log.error("%s cannot link its open pieces, which go on unlinked and late", self.name, exc_info=fault)
        for key in [key for key in self.drafts.open if key >= 0]:
            self.drafts.close(key)
        for ticket in self.stage.abandon():
            self.drafts.add_late(_flagged_late(self.stage.items[ticket]))
            self.stage.release([ticket])


def _flagged_late(piece: Piece) -> Piece:
    return replace(piece, chain=[fragment._replace(late=True) for fragment in piece.chain])
