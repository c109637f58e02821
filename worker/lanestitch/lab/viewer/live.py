"""Keeps the store up with a live road: it stitches the fragments itself, and draws the preview."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from lanestitch.lab.viewer.files import fragment_of
from lanestitch.lab.viewer.provisional import Provisional
from lanestitch.lab.viewer.pulses import Pulses, time_of
from lanestitch.lab.viewer.store import STAGE_MEMORY, Notice, Store, as_shown
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import (
    Arrival,
    Finish,
    Fragment,
    Input,
    ProgressMark,
    Reason,
    Reject,
    Roster,
    Trajectory,
)
from lanestitch.stream.records.settings import Settings

MEMORY = 900.0
"""Seconds for which what has come stays on the page."""

_MOST_NAMED = 2
_PREVIEW_RATE = 2.0
_PREVIEW_EVERY, _FORGET_EVERY, _DRAW_FOR = 1.0, 10.0, 0.2
_PREVIEW_SHARE = 0.3  # Of a core, at most. Fragments show without it.


class LiveRoads:
    """With no workers, it is `alone`, and its own results are the final ones."""

    def __init__(
        self, store: Store, settings: Settings, *, alone: bool = False, clock: Callable[[], float] = time.time
    ) -> None:
        self.drawing, self.pulses = Provisional(store), Pulses(settings.idle_timeout)
        self.problems: Sequence[str] = ()
        """What `status` says needs a person. Any thread may set it."""
        self._store, self._alone, self._clock, self._received = store, alone, clock, clock()
        settings = settings if alone else replace(settings, output_rate=_PREVIEW_RATE, smooth=True)
        self._pipeline = Pipeline(settings, clock=lambda: self._received, memory=STAGE_MEMORY)
        self._finished: dict[str, float] = {}
        """The corridors whose recording has ended, with its last time."""
        self._redrawing: Iterator[None] | None = None
        self._next_look = self._next_preview = 0.0
        self._history: deque[tuple[float, int]] = deque([(clock(), store.last)])
        """The store's last track at some times."""
        for corridor, segments in settings.roster.items():
            self.pulses.expect(Roster(corridor, segments), clock())

    def accept(self, record: Input, received: float, heard: float | None = None) -> None:
        """`received` is by the broker's clock. It was `heard` now, unless it is from a backlog."""
        self._received, heard = received, self._clock() if heard is None else heard
        results = list(self._pipeline.accept(Arrival(record)))
        if any(isinstance(each, Reject) and each.reason is not Reason.FALSE_POSITIVE for each in results):
            pass  # The workers' reject will say why.
        elif isinstance(record, Finish):
            self.pulses.set_clocks(self._store, heard)
            for corridor in record.corridors:
                self._finished.setdefault(corridor, self.pulses.latest(corridor))
                self.pulses.end(corridor)
        elif isinstance(record, Roster):
            self.pulses.expect(record, heard)
        else:
            self._hear(record, heard)
        self._take(results)

    def refresh(self, *, is_up_to_date: bool = True) -> None:
        """Call it often. It takes a fraction of a second, and goes on where it left off.

        While the input is not up to date, no segment is called silent, and no time is lost on a preview.
        """
        began, spent = self._clock(), time.thread_time()
        if began >= self._next_look:
            self._look_around(began, is_up_to_date)
            self._next_look = began + _PREVIEW_EVERY
        if not is_up_to_date:
            return
        if self._redrawing is None and began >= self._next_preview:
            self._redrawing = self.drawing.redraw(self._pipeline.preview())
            self._next_preview = began + _PREVIEW_EVERY
        for _ in self._redrawing or ():
            if self._clock() > began + _DRAW_FOR:
                break
        else:
            self._redrawing = None
        self._next_preview += (time.thread_time() - spent) / _PREVIEW_SHARE

    def _hear(self, record: Fragment | ProgressMark, heard: float) -> None:
        if record.corridor in self._finished and time_of(record) <= self._finished.pop(record.corridor):
            self.drawing.forget(self._store.last, record.corridor)  # The new recording would lie on top of the old.
        self.pulses.hear(record, self._received, heard)
        if isinstance(record, Fragment):
            self.drawing.add_fragment(record)

    def _take(self, results: Iterable[Trajectory | Reject]) -> None:
        for result in results:
            if isinstance(result, Trajectory):
                (self.drawing.add_final if self._alone else self.drawing.add_closed)(result)
            elif self._alone:
                self.drawing.add_reject(result, fragment_of(result))

    def _look_around(self, now: float, is_up_to_date: bool) -> None:
        self.pulses.set_clocks(self._store, now)
        if is_up_to_date:
            for mark in self.pulses.marks(now):
                self._take(self._pipeline.accept(Arrival(mark)))
            self._store.show_findings(self._pipeline.findings(), self.pulses.silences(now))
        self._store.notices["road"] = list(self._notices(now)) if is_up_to_date else []
        if now > self._history[-1][0] + _FORGET_EVERY:
            self._history.append((now, self._store.last))
            while self._history[0][0] < now - MEMORY:
                self.drawing.forget(self._history.popleft()[1])

    def _notices(self, now: float) -> Iterator[Notice]:
        silent = {
            f"segment {name} in direction {direction} of corridor {corridor} ": seconds
            for (corridor, direction, name), seconds in self.pulses.silent(now).items()
        }
        texts = [f"{segment}is silent: it has sent nothing for {seconds:.0f} s" for segment, seconds in silent.items()]
        if len(texts) > _MOST_NAMED:
            names = dict.fromkeys(name for _, _, name in self.pulses.silent(now))
            texts = [f"{len(texts)} segments are silent, for {min(silent.values()):.0f} s or more: {', '.join(names)}"]
        for text in texts + [problem for problem in self.problems if not problem.startswith(tuple(silent))]:
            yield Notice("warning", as_shown(text[:1].upper() + text[1:]))
        for corridor in self._finished:
            yield Notice("info", as_shown(f"The recording of corridor {corridor} has ended"))
