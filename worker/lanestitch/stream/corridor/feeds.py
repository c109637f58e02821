"""A road's segments as the corridor stage sees them, and which of them it waits for.

It waits for every segment that is open, however long that takes, so a slow or dead worker delays results and never
changes them. Any other wait runs out, once all that was sent until an idle timeout after its start has been delivered.
"""

import logging
import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from lanestitch.stream.stage.stage import NO_TICK, TICK
from lanestitch.stream.stage.status import FeedState, FeedStatus
from lanestitch.stream.wire.handoff import Report, State

FeedKey = tuple[int, str]
"""The partition that a segment is on, and its name."""

LEFT_BEHIND = 300
"""Ticks by which a segment may trail the others without gaining on them: ten minutes."""

_SPLIT_FOR = 15
"""Ticks for which a segment that moves may seem to be on two partitions."""

log = logging.getLogger(__name__)


class Queued(NamedTuple):
    """A report that waits for its tick. Its pieces are in the stage's store."""

    tick: int
    earliest_end: float | None
    earliest_start: float | None
    tickets: list[int]
    size: int


@dataclass
class Feed:
    state: State = State.OPEN
    tick: int = NO_TICK
    first_tick: int = NO_TICK
    """Of the report with which it last opened."""
    earliest_start: float = -math.inf
    queue: deque[Queued] = field(default_factory=deque)
    left_behind: bool = False
    holds: tuple[float, ...] = ()
    """The bounds that its open chains set until its next report, if it has any. It skips ticks while it has few."""
    missed: tuple[float, float] = (-math.inf, -math.inf)
    """The road went on without it, past pieces that end before the first time or start a chain before the second."""
    seen: int = NO_TICK
    """The tick of its latest report, taken or skipped. Like `late`, it is not in the checkpoint."""
    late: int = 0


class Feeds:
    def __init__(self, name: str, now: float) -> None:
        self.all: dict[FeedKey, Feed] = {}
        self.roster: tuple[str, ...] = ()
        self.expected: set[str] = set()
        """Segments that are not open, and are waited for all the same."""
        self.unsure = False
        """Feeds that it does not know may have a backlog: there is no roster, or a segment may have moved."""
        self.latest = NO_TICK
        """The furthest tick that any has reported."""
        self._name = name
        self._unsure_since = self._expecting_since = self._reviewed = now
        self._awaited: dict[FeedKey, Feed] = {}
        self._slowest: set[FeedKey] = set()
        self._least = self._seen = NO_TICK
        self._unheard: set[str] = set()
        self._lags: dict[FeedKey, int] = {}

    def adopt(self, roster: tuple[str, ...], feeds: dict[FeedKey, Feed]) -> None:
        """From a checkpoint."""
        self.all, self.roster = feeds, roster
        self._unheard = set(roster).difference(name for _, name in feeds)
        for key, feed in feeds.items():
            self.latest = max(self.latest, feed.tick)
            self._file(key, feed, feed.tick)

    @property
    def unheard(self) -> set[str]:
        """The segments of the roster that have sent nothing."""
        return self._unheard

    def least_tick(self) -> int | None:
        """How far the open segments have all reported, if there are any."""
        if not self._slowest and self._awaited:
            self._least = min(feed.tick for feed in self._awaited.values())
            self._slowest = {key for key, feed in self._awaited.items() if feed.tick == self._least}
        return self._least if self._slowest else None

    def take(self, key: FeedKey, report: Report, now: float) -> Feed:
        feed = self.all.get(key) or self.all.setdefault(key, Feed(first_tick=report.tick))
        if report.state is State.OPEN and not self._awaited and not feed.left_behind:
            # After an outage the first segment to wake must not take the road through its backlog alone.
            self._expect((name for (_, name), other in self.all.items() if other.state is State.IDLE), now)
        if report.roster and report.roster != self.roster:
            added = set(report.roster).difference(self.roster)
            self.roster, self.unsure = report.roster, False
            self._unheard = set(self.roster).difference(name for _, name in self.all)
            self.expected.intersection_update(self.roster)
            self._expect(added & self._unheard, now)
        self._unheard.discard(key[1])
        self.expected.discard(key[1])
        if feed.state is not State.OPEN and report.state is State.OPEN:
            feed.first_tick = report.tick
        feed.state, feed.tick = report.state, report.tick
        self.latest = max(self.latest, report.tick)
        self._file(key, feed, report.tick)
        return feed

    def skip(self, key: FeedKey, tick: int) -> None:
        """It has more to say, whatever it said last."""
        self.all[key].state = State.OPEN
        self._file(key, self.all[key], tick)

    def doubt(self, time: float) -> None:
        """Wait for all that was sent before this time."""
        self.unsure, self._unsure_since = True, max(self._unsure_since, time)

    def delivered(self, time: float, patience: float) -> None:
        """All that reached the fragments topic before `time` has come here."""
        was_waiting = self.unsure or self.expected
        self.unsure &= time < self._unsure_since
        if self.expected and time >= self._expecting_since + patience:
            log.warning("%s goes on without %s", self._name, _listed(self.expected))
            self.expected.clear()
        if time >= self._reviewed + patience:
            self._leave_behind(time - self._reviewed)
            self._reviewed = time
        if not was_waiting:  # A road releases what its idle segments sent only while it knows of them.
            self._forget_retired()

    def waits_for(self) -> str | None:
        if self.unsure:
            return "workers to read their input" if self.roster else "its segments to be known, as it has no roster"
        names = self.expected or {name for _, name in (self._slowest if self.least_tick() is not None else ())}
        return _listed(names) if names else None

    def status(self) -> tuple[FeedStatus, ...]:
        lags, ranges = self._measure_lags(), defaultdict(list)
        for key in lags:
            ranges[key[1]].append((self.all[key].first_tick, self.all[key].seen))
        overlaps = {name: min(end for _, end in own) - max(own)[0] for name, own in ranges.items() if len(own) > 1}
        heard = [
            FeedStatus(
                name,
                partition,
                "left behind" if feed.left_behind and feed.state is State.OPEN else _SHOWN[feed.state],
                feed.seen * TICK,
                max(lags.get((partition, name), 0), 0) * TICK,
                overlaps.get(name, 0) > _SPLIT_FOR,
                feed.late,
            )
            for (partition, name), feed in self.all.items()
        ]
        return (*heard, *(FeedStatus(name, None, "unheard") for name in sorted(self._unheard)))

    def _expect(self, names: Iterable[str], now: float) -> None:
        if names := set(names):
            self.expected |= names
            self._expecting_since = now

    def _file(self, key: FeedKey, feed: Feed, seen: int) -> None:
        feed.seen = seen if feed.state is not State.OPEN else max(feed.seen, seen)
        self._seen = max(self._seen, seen)
        feed.left_behind &= feed.seen < self._seen - LEFT_BEHIND // 2
        self._slowest.discard(key)
        if feed.state is State.OPEN and not feed.left_behind:
            self._awaited[key] = feed
            if feed.tick <= self._least:
                self._slowest.clear()
        else:
            self._awaited.pop(key, None)

    def _measure_lags(self) -> dict[FeedKey, int]:
        """Behind the middle one of the open segments, so that one wrong clock is not taken for all the others'."""
        ticks = {key: feed.seen for key, feed in self.all.items() if feed.state is State.OPEN}
        middle = statistics.median_high(ticks.values()) if ticks else 0
        return {key: middle - tick for key, tick in ticks.items()}

    def _leave_behind(self, elapsed: float) -> None:
        """A backlog gains on the others, and a wrong clock does not."""
        earlier, lags = self._lags, self._measure_lags()
        self._lags = {key: lag for key, lag in lags.items() if lag > LEFT_BEHIND}
        for key, lag in lags.items():
            feed, gain = self.all[key], (earlier.get(key, math.inf) - lag) * TICK
            if lag > LEFT_BEHIND and gain < elapsed / 2 and not feed.left_behind:
                log.warning(
                    "%s goes on without %s, which stays %.0f s behind", self._name, _listed(key[1:]), lag * TICK
                )
                feed.left_behind = True
            feed.left_behind &= lag > LEFT_BEHIND // 2
            self._file(key, feed, feed.seen)

    def _forget_retired(self) -> None:
        """Those that are idle, and have left the roster or gone on from another partition."""
        newest: dict[str, int] = {}
        for (_, name), feed in self.all.items():
            newest[name] = max(newest.get(name, NO_TICK), feed.first_tick)
        listed = set(self.roster or newest)
        for (partition, name), feed in list(self.all.items()):
            if feed.state is State.IDLE and not feed.queue and (name not in listed or feed.first_tick < newest[name]):
                del self.all[partition, name]


_SHOWN: dict[State, FeedState] = {State.OPEN: "open", State.QUIET: "open", State.IDLE: "idle", State.ENDED: "ended"}


def _listed(names: Iterable[str]) -> str:
    shown, *others = sorted(names)
    if len(others) > 4:
        return f"segment {shown} and {len(others)} others"
    return f"segment{'s' * bool(others)} {', '.join([shown, *others])}"
