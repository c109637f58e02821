"""When each segment of a live road was last heard, and what time it is there."""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lanestitch.lab.viewer.store import Store
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.records.public import DIRECTIONS, Fragment, ProgressMark, Roster
from lanestitch.stream.segment.partition import SegmentKey

_LEAST_SILENCE, _PAUSES = 15.0, 3
"""A segment is silent after so many seconds, or so many of its own longest pauses."""
_FADING = 600.0  # Seconds over which a pause is forgotten.
_REPLAYED = 60.0  # Seconds by which records are older than their messages, where a road replays another time.
_DURATIONS, _REPORTED = 500, 0.9


@dataclass(slots=True)
class _Pulse:
    heard: float
    """By the viewer's clock."""
    pause: float = 0.0
    time: float = -math.inf
    """Of its latest record."""
    is_replayed: bool = True
    least: float = math.inf
    most: float = -math.inf


class Pulses:
    def __init__(self, idle_timeout: float) -> None:
        self._idle_timeout = idle_timeout
        self._pulses: dict[SegmentKey, _Pulse] = {}
        self._durations: dict[tuple[str, int], deque[float]] = defaultdict(lambda: deque(maxlen=_DURATIONS))

    def hear(self, record: Fragment | ProgressMark, received: float, now: float) -> None:
        key = record.corridor, int(record.direction), record.segment
        pulse = self._pulses.setdefault(key, _Pulse(now))
        pause = max(now - pulse.heard, 0)
        pulse.pause = max(pulse.pause * math.exp(-pause / _FADING), min(pause, self._patience(pulse)))
        pulse.heard, pulse.time = max(pulse.heard, now), max(pulse.time, time := time_of(record))
        pulse.is_replayed = received - time > _REPLAYED
        if isinstance(record, Fragment):
            places = np.asarray(record.x_position, float)
            pulse.least, pulse.most = min(pulse.least, np.nanmin(places)), max(pulse.most, np.nanmax(places))
            self._durations[key[:2]].append(time - np.nanmin(np.asarray(record.timestamp, float)))

    def expect(self, roster: Roster, now: float) -> None:
        named = {(roster.corridor, way, name) for way in DIRECTIONS for name in roster.segments.get(way, ())}
        self.end(roster.corridor, but=named)
        for key in named:
            self._pulses.setdefault(key, _Pulse(now))

    def end(self, corridor: str, but: set[SegmentKey] | None = None) -> None:
        for key in [key for key in self._pulses if key[0] == corridor and key not in (but or ())]:
            del self._pulses[key]

    def excuse(self, now: float) -> None:
        """Nothing could be heard until now. Those that were silent before still are."""
        last = max((pulse.heard for pulse in self._pulses.values()), default=now)
        for pulse in self._pulses.values():
            pulse.heard += max(now - last, 0)

    def latest(self, corridor: str) -> float:
        return max((pulse.time for key, pulse in self._pulses.items() if key[0] == corridor), default=-math.inf)

    def silent(self, now: float) -> dict[SegmentKey, float]:
        """For how many seconds."""
        pulses = sorted(self._pulses.items())
        return {key: now - pulse.heard for key, pulse in pulses if now - pulse.heard > self._patience(pulse)}

    def silences(self, now: float) -> Iterator[Finding]:
        for (corridor, direction, name), pulse in ((key, self._pulses[key]) for key in self.silent(now)):
            if pulse.least <= pulse.most:
                yield Finding(corridor, direction, "dark", pulse.least, pulse.most, pulse.time, segment=name)

    def marks(self, now: float) -> Iterator[ProgressMark]:
        """For the silent segments, lest their roads wait for them and hold all that the others send."""
        times = {road: min(pulse.time for pulse in own) for road, own in self._sending(now).items()}
        for corridor, direction, name in self.silent(now):
            if (time := times.get((corridor, direction))) is not None:
                yield ProgressMark(time, time, direction, corridor, name)

    def set_clocks(self, store: Store, now: float) -> None:
        for key, own in (self._sending(-math.inf) | self._sending(now)).items():
            road = store.road(*key)
            road.now = statistics.median_high(p.time for p in own) if all(p.is_replayed for p in own) else None
            road.delay = float(np.quantile(self._durations[key] or [0], _REPORTED))

    def _sending(self, now: float) -> dict[tuple[str, int], list[_Pulse]]:
        roads, silent = defaultdict(list), self.silent(now)
        for key, pulse in self._pulses.items():
            if key not in silent and pulse.time > -math.inf:
                roads[key[:2]].append(pulse)
        return roads

    def _patience(self, pulse: _Pulse) -> float:
        return min(self._idle_timeout, max(_LEAST_SILENCE, _PAUSES * pulse.pause))


def time_of(record: Fragment | ProgressMark) -> float:
    return record.time if isinstance(record, ProgressMark) else float(np.nanmax(np.asarray(record.timestamp, float)))
