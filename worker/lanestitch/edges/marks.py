"""The progress marks that live producers would have sent with a recording."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

from lanestitch.stream.records.public import ProgressMark

Place = tuple[str, int, str]
"""Corridor, direction and segment."""
Span = tuple[float, float, Place]
"""A fragment's first and last timestamp, and where it was seen."""

_QUIET = 300.0
"""Marks go on this long after a corridor's last fragment, which is time for all its trajectories to come out."""


class Marker:
    """One mark a second for each segment of a corridor that has traffic. `spans` come by first timestamp."""

    def __init__(self, spans: Iterable[Span], places: Iterable[Place]) -> None:
        self._spans = iter(spans)
        self._next = next(self._spans, None)
        self._open: Mapping[Place, deque[tuple[float, float]]] = {place: deque() for place in sorted(places)}
        self._busy_until: dict[str, float] = {}
        self._second = -math.inf

    def before(self, time: float) -> Iterator[ProgressMark]:
        """The marks still to be sent ahead of a fragment that ends at `time`."""
        while self._second < time:
            if not self._busy_until:
                if self._next is None or math.ceil(self._next[0]) >= time:
                    return
                self._second = max(self._second, float(math.ceil(self._next[0])))
            yield from self._marks(self._second)
            self._second += 1
            self._busy_until = {name: end for name, end in self._busy_until.items() if end >= self._second}

    def _marks(self, now: float) -> Iterator[ProgressMark]:
        while self._next is not None and self._next[0] <= now:
            start, end, place = self._next
            tracks = self._open[place]
            if not tracks or end > tracks[-1][1]:  # Otherwise an older track outlasts it.
                tracks.append((start, end))
            self._busy_until[place[0]] = max(self._busy_until.get(place[0], end), end + _QUIET)
            self._next = next(self._spans, None)
        for (corridor, direction, segment), tracks in self._open.items():
            while tracks and tracks[0][1] <= now:
                tracks.popleft()
            if corridor in self._busy_until:
                yield ProgressMark(now, tracks[0][0] if tracks else now, direction, corridor, segment)
