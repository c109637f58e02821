"""The segment stage for one direction of one segment: fragments in, pieces out, under its own watermark."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator

from lanestitch.association.window.window import Run
from lanestitch.stream.records.packing import last_sighting
from lanestitch.stream.records.pieces import PackedFragment, Piece
from lanestitch.stream.records.public import BadRecord, ProgressMark, Reason
from lanestitch.stream.records.settings import FEET_PER_UNIT
from lanestitch.stream.segment.identities import Identities, identity_of
from lanestitch.stream.stage.stage import NO_TICK, TICK, Context, Stage, tick_at
from lanestitch.stream.stage.status import Status
from lanestitch.stream.wire.handoff import Report, State

PIECE_SPAN = 60.0
"""A chain that is still open is sent on in pieces of about this many seconds."""

_UNHURRIED = 4
"""With no progress marks, results wait for minutes anyway, and the graph is cleaned once in this many ticks."""

_FEW = 8
"""With no marks and fewer nodes than this, a segment skips the ticks at which it would have no news."""
_LULL = 16  # Ticks between two looks at nodes that are only witnesses.

_SEVERAL, _INSTANT, _SILENCE = 4, 0.3, 5.0


class Segment:
    def __init__(self, context: Context, status: Status, partition: int, has_neighbours: Callable[[], bool]) -> None:
        self.stage: Stage[PackedFragment] = Stage(context, status)
        self.identities = Identities()
        self.watermark = -math.inf
        self.marks: list[tuple[float, float]] = []
        """Progress marks that wait for their tick, as a heap."""
        self.oldest_open = -math.inf
        self.idle = False
        self.announced = False
        """The corridor stage has had the roster in force from this segment."""
        self._name, self._partition, self._settings = status.segment or "", partition, context.settings
        self._has_neighbours = has_neighbours

    def add(self, fragment: PackedFragment) -> None:
        """Take a fragment that `advance` has been told of, or raise BadRecord."""
        settings, identity = self._settings, identity_of(fragment.id, fragment.start)
        if fragment.end < self.watermark - settings.horizon:
            behind = self.watermark - fragment.end
            raise BadRecord(
                Reason.TOO_LATE, f"{behind:.0f} s behind the watermark; the horizon is {settings.horizon:g} s"
            )
        if identity in self.identities:
            raise BadRecord(Reason.DUPLICATE, "this segment has had a fragment with the same id and first timestamp")
        if len(self.stage) >= settings.max_open_fragments:
            raise BadRecord(Reason.OVER_LIMIT, f"the segment holds max_open_fragments ({settings.max_open_fragments})")
        if fragment.end < self.watermark:
            fragment = fragment._replace(late=True)
            self.stage.status.late += 1
        self.stage.status.fragments += 1
        self.identities.add(identity, fragment.end)
        feet = FEET_PER_UNIT[settings.units]
        # Its successor may have come and gone while it coasted, and must find it in the graph.
        if (seen := last_sighting(fragment.samples, feet * self.stage.status.direction, feet)) < fragment.end:
            fragment = fragment._replace(end=seen)
        self.stage.queue(self.stage.store(fragment))

    def mark(self, mark: ProgressMark) -> None:
        # A producer whose clock stands still must not fill the heap.
        if len(self.marks) < self._settings.max_open_fragments:
            heapq.heappush(self.marks, (mark.time, min(mark.oldest_open, mark.time)))

    def advance(self, time: float) -> Iterable[Report]:
        """Move the watermark for a record that ends at `time`, and run the ticks that it passes, lazily."""
        watermark, woke = time - self._settings.lateness, False
        if watermark > self.watermark:
            self.watermark, woke, self.idle = watermark, self.idle, False
        last = tick_at(self.watermark) - 1
        if last <= self.stage.tick:
            return [Report(self.stage.tick)] if woke else ()
        self.identities.forget(self.watermark - self._settings.horizon)
        return self._run(last)

    def finish(self) -> Iterator[Report]:
        """Run on as if time passed with no more traffic, so that a finish gives what a silence would."""
        yield from self._run(None)
        yield Report(self.stage.tick, state=State.ENDED)

    def go_idle(self) -> Iterator[Report]:
        """Release everything, and leave the watermark where it is for traffic that comes back."""
        tick = self.stage.tick
        for report in self.stage.in_place(self._run(None)):
            if report.pieces:
                yield Report(tick, pieces=report.pieces)
        self.idle = True
        yield Report(tick, state=State.IDLE)

    def _run(self, last: int | None) -> Iterator[Report]:
        stage, tick = self.stage, self.stage.tick
        for tick in stage.ticks(last, lambda: tick_at(self.marks[0][0]) if self.marks else None, self._next_look):
            now = tick * TICK
            while self.marks and self.marks[0][0] <= now:
                self.oldest_open = max(self.oldest_open, heapq.heappop(self.marks)[1])
            stage.stitch(now)
            stage.window.has_neighbours = self._has_neighbours()
            horizon = max(now - self._settings.max_fragment_duration, min(self.oldest_open, now))
            is_due = self.oldest_open >= horizon or tick % _UNHURRIED == 0
            pieces = [self._piece(run) for run in stage.settle(horizon, PIECE_SPAN)] if is_due else []
            earliest_end, earliest_start = stage.retire(horizon)
            yield Report(tick, min(now, earliest_end), min(horizon, earliest_start), pieces)
        if tick < stage.tick:
            yield Report(stage.tick)

    def _next_look(self) -> int:
        """The next tick to run, if no fragment is due before it."""
        window, tick, longest = self.stage.window, self.stage.tick, self._settings.max_fragment_duration
        if len(window) >= _FEW or self.oldest_open >= tick * TICK - longest:
            return tick + 1
        earliest_end, earliest_start = window.retire(-math.inf)
        if earliest_end == math.inf:
            return _next_multiple(tick, _LULL)
        # The road would take the segment for empty, or a dark stretch has yet to say what it holds.
        if not -math.inf < earliest_end < tick * TICK:
            return tick + 1
        cleaning = _next_multiple(max(tick, tick_at(earliest_end + longest) - 1), _UNHURRIED)
        # The second bound moves with the horizon until that passes a start. The road must hear of it.
        passing = tick_at(earliest_start + longest) if math.isfinite(earliest_start) else NO_TICK
        return min(cleaning, max(passing, tick + 1)) if tick <= passing else cleaning

    def _was_cut_off(self, node: int) -> bool:
        """Whether a stub is short because the cameras stopped: several tracks end with it, then none for a while."""
        stage, together = self.stage, 0
        time = stage.item(node).end
        for other in range(max(node - _SEVERAL, stage.window.first), stage.window.end):
            lag = stage.item(other).end - time
            if _INSTANT < lag < _SILENCE:
                return False
            if lag >= _SILENCE:
                break
            together += lag >= -_INSTANT
        return together >= _SEVERAL

    def _piece(self, run: Run) -> Piece:
        items, tickets = self.stage.items, self.stage.tickets
        chain, duplicates = ([items[tickets[node]] for node in nodes] for nodes in (run.nodes, run.guests))
        open_before, open_after = run.reopened
        predecessor, continues = None if open_before else run.predecessor, run.continues and not open_after
        alone = len(chain) == 1 and predecessor is None and not continues
        left_out = run.left_out or (alone and any(run.reopened) and self.stage.window.needs_links(run.nodes[0]))
        doubted = left_out and not any(one.late for one in duplicates) and not self._was_cut_off(run.nodes[0])
        place = self._name, self._partition, run.nodes[-1], predecessor
        content = chain, run.confidences, duplicates, run.guides
        calibration = self.stage.calibration.stamps.offsets(run.nodes + run.guests), self.stage.survey()
        return Piece(*place, continues, doubted, *content, *calibration, cut=any(run.reopened))


def _next_multiple(tick: int, step: int) -> int:
    return tick + step - tick % step
