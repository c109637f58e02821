"""The dark stretches of one road or segment: when each began and ended, and what the window must keep for them."""

import math
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from lanestitch.association.darkness.bridge import LONGEST_CROSSING, Bridge, Live
from lanestitch.association.darkness.lookout import (
    BEGIN,
    EDGE,
    END,
    FRESH,
    GLIMPSE,
    LOOK_EVERY,
    SHORTEST,
    SINCE,
    UNTIL,
    find_dark,
    find_light,
)
from lanestitch.association.darkness.loose_ends import LINGERING, hold
from lanestitch.association.solver.graph import Records

_WIDE, _LASTING = 300.0, 60.0  # Feet and seconds.
_MOST_BRIDGES, _MOST_SHAPES, _REMEMBERED = 32, 8, 8
_FEWEST = 3  # Nodes that have enough loose ends between them to show any darkness.
_NOBODY_HELD = np.zeros(1, np.bool_)


class DarkStretch(NamedTuple):
    """In feet along the direction of travel, and Unix seconds."""

    begin: float
    end: float
    since: float
    until: float
    """Infinite while it is dark."""
    crossing: float
    """The seconds that vehicles lately took; NaN before any has come out."""


class Darkness:
    def __init__(self) -> None:
        self._looked = -math.inf
        self._bridges: list[Bridge] = []

    def stretches(self) -> list[DarkStretch]:
        """Those that are dark, and the last few that were."""
        shapes = [(bridge.stretches[-1], bridge.crossing or math.nan) for bridge in self._bridges if bridge.confirmed]
        found = [DarkStretch(*shape, crossing) for shape, crossing in shapes]  # type: ignore[call-arg]
        return [one for one in found if self._is_fault(one)]

    def _is_fault(self, stretch: DarkStretch) -> bool:
        """Dropouts beside an overpass make it look wider than it is, and for a while much wider."""
        lasts = min(stretch.until, self._looked) >= stretch.since + _LASTING
        return stretch.end - stretch.begin >= (SHORTEST + EDGE if lasts else _WIDE)

    def advance(self, live: Live, horizon: float) -> Records:
        """Look for darkness up to `horizon`, and link across it. Returns a ring of the nodes that must wait."""
        if not math.isfinite(horizon):
            return _NOBODY_HELD
        latest = LOOK_EVERY * math.floor(horizon / LOOK_EVERY)
        # A road's horizon leaps when a segment lets go of what it held, and what lies between must not be skipped.
        known = LOOK_EVERY * math.floor(min(_known_from(live), latest) / LOOK_EVERY - 1)
        self._looked = max(self._looked, latest - LONGEST_CROSSING, known)
        if live.end - live.first < _FEWEST and not self._bridges:
            self._looked = max(self._looked, latest)
        while self._looked < latest:
            self._looked += LOOK_EVERY
            self._look(live, self._looked)
        held = np.zeros(len(live.nodes), np.bool_) if self._at_work() else _NOBODY_HELD
        for bridge in self._at_work():
            bridge.advance(live, self._looked)
            hold(*live[:4], np.array(bridge.stretches), bridge.cleared, bridge.decided, held)
        return held

    def bounds(self) -> tuple[float, float, float]:
        """The earliest end of a node that is still needed, of one that is held, and the earliest start of that."""
        times = [(bridge.since - LINGERING, bridge.cleared, bridge.decided) for bridge in self._at_work()]
        needed, ends, starts = zip(*times, (math.inf,) * 3, strict=True)
        return min(needed), min(ends), min(starts)

    def rest(self) -> None:
        """The window is empty. It may have been run ahead of the traffic, which then comes back at an earlier time."""
        self._looked = -math.inf
        for bridge in self._bridges:
            bridge.since = bridge.cleared = bridge.decided = -math.inf

    def state(self) -> dict[str, Any]:
        return {"looked": self._looked, "bridges": [asdict(bridge) for bridge in self._bridges]}

    def restore(self, state: dict[str, Any]) -> None:
        self._looked = -math.inf if state["looked"] is None else state["looked"]
        self._bridges = [Bridge(**bridge) for bridge in state["bridges"]]

    def _at_work(self) -> list[Bridge]:
        return [bridge for bridge in self._bridges if bridge.confirmed and not bridge.done]

    def _look(self, live: Live, now: float) -> None:
        found = [[*row, math.inf] for row in find_dark(*live[:4], now, live.site["extent"].copy()).tolist()]
        for bridge in self._bridges.copy():
            if (stretch := bridge.stretches[-1])[UNTIL] == math.inf:
                stretch[UNTIL], seen = find_light(*live[:4], now, np.array(stretch))
                if seen and not bridge.confirmed:
                    self._bridges.remove(bridge)
                    self._note(stretch)
        for stretch in found:
            lit, seen = find_light(*live[:4], now, np.array(stretch))
            if lit < math.inf:
                continue  # Dropouts beside a short blind stretch look like a long one, but other vehicles are seen.
            if self._is_only_empty(live, stretch, now):
                continue
            if seen:
                self._note(stretch)
            elif all(bridge.confirmed for bridge in self._bridges):
                self._bridges.append(Bridge([stretch]))
        for bridge in self._at_work():
            oldest = bridge.stretches[0]
            # Across a moment of darkness, the vehicles' own motion says more than their order.
            bridge.done = len(bridge.stretches) == 1 and oldest[UNTIL] - oldest[SINCE] < GLIMPSE
            if bridge.since == -math.inf:
                start = max(oldest[SINCE] - 3 * LINGERING, min(_known_from(live), now))
                bridge.since = bridge.cleared = bridge.decided = start

    def _is_only_empty(self, live: Live, found: list[float], now: float) -> bool:
        """Whether the road has merely drained up to a known stretch: no vehicles were just seen to vanish there."""
        if found[BEGIN] > live.site["extent"][0] or now - found[SINCE] <= FRESH:
            return False
        known = [bridge.stretches[-1] for bridge in self._at_work()]
        return any(each[UNTIL] == math.inf and abs(each[END] - found[END]) < EDGE for each in known)

    def _note(self, found: list[float]) -> None:
        """It is new, or a known stretch that is now better placed, or one that has grown, shrunk or met another."""
        kin = [bridge for bridge in self._at_work() if _touch(bridge.stretches[-1], found)]
        if not kin:
            done = [bridge for bridge in self._bridges if bridge.done]
            if len(done) >= _REMEMBERED:
                self._bridges.remove(done[0])
            if len(self._bridges) < _MOST_BRIDGES:
                self._bridges.append(Bridge([found], confirmed=True))
            return
        bridge, known = kin[0], kin[0].stretches[-1]
        grown = _outgrows(found, known) and found[SINCE] > known[SINCE] + LOOK_EVERY
        if len(kin) == 1 and known[UNTIL] == math.inf and not grown:
            known[BEGIN], known[END] = found[BEGIN], found[END]
            return
        for other in kin[1:]:
            self._bridges.remove(other)
            bridge.absorb(other)
        for shape in reversed(bridge.stretches):
            if shape[UNTIL] == math.inf:
                shape[UNTIL] = max(found[SINCE], shape[SINCE])
            if _touch(shape, found) and not _outgrows(found, shape):
                found[SINCE] = min(found[SINCE], shape[SINCE])
        bridge.stretches = [*bridge.stretches, found][-_MOST_SHAPES:]


def _known_from(live: Live) -> float:
    """The time from which the window has every node."""
    if live.first == live.end:
        return math.inf
    return float(live.tracks[live.first % len(live.tracks)]["tail"]["t"] if live.first else live.site["began"])


def _outgrows(found: list[float], known: list[float]) -> bool:
    return max(known[BEGIN] - found[BEGIN], found[END] - known[END]) > 2 * EDGE


def _touch(known: list[float], found: list[float]) -> bool:
    overlap = min(known[END], found[END]) - max(known[BEGIN], found[BEGIN])
    return overlap >= EDGE and known[UNTIL] >= found[SINCE] - 1
