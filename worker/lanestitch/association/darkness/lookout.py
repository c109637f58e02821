"""Look along the road for a stretch that nobody sees while vehicles vanish into it.

An empty road is unseen too, but nothing vanishes there. At an off-ramp vehicles vanish, but the other lanes are seen.
"""

import math

import numpy as np

from lanestitch.association.costs.tracks import position
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Record, Records, at

SHORTEST, LONGEST = 200.0, 8000.0
"""Feet. Motion alone carries a vehicle across less; beyond more, order says too little."""
EDGE = 50.0
"""How far from a stretch's edge its vehicles may still be seen."""
GLIMPSE = 6.0
"""A stub that the circulation links across fewer seconds than this is a glimpse of a vehicle, not a ghost."""
LOOK_EVERY = 2.0

BEGIN, END, SINCE, UNTIL = range(4)
"""The columns of a stretch."""

_CELL, _MAX_CELLS = 25.0, 1 << 16
_UNSEEN_FOR = (1.0, 8.0, 30.0)
_MEMORY = 75.0
_BRIEF, _INSTANT = 2.0, 0.4
FRESH = LOOK_EVERY + _UNSEEN_FOR[0] + _INSTANT
"""Seconds within which a stretch that goes out all at once is found."""
_VANISHED, _RETURNED = 6, 3  # Vehicles that make each case.
_ONE_LANE = 8.0
_T, _X, _Y = range(3)


@kernel
def find_dark(nodes: Records, tracks: Records, first: int, end: int, now: float, extent: Floats) -> Floats:
    """Rows of begin, end and since for what is dark at `now`, which no node still to come starts before."""
    tails, heads = _loose_ends(nodes, tracks, first, end, now, extent)
    found, count = np.empty((len(tails) + 3, 3)), 0
    if len(tails) + len(heads) < _VANISHED:
        return found[:0]
    middle = _median(tails if len(tails) > len(heads) else heads)
    low = _CELL * math.floor(max(extent[0], middle - _CELL * _MAX_CELLS / 2) / _CELL)
    cells = int(min((extent[1] - low) / _CELL + 1, _MAX_CELLS))
    seen, passed, loose = np.empty(cells), np.empty(cells), np.empty(cells)
    loose[:] = 0
    for tail in tails:
        loose[int(min(max((tail[_X] + 2 * EDGE - low) / _CELL, 0), cells - 1))] += 1
    # The last moment nearly always shows that all is seen, at a small part of the cost of the whole memory.
    for since in now - _UNSEEN_FOR[0], -np.inf:
        seen[:], passed[:] = -np.inf, 0
        for number in range(first, end):
            track = at(tracks, number)
            is_recent = track["tail"]["t"] > max(since, now - _MEMORY) and track["head"]["t"] <= now
            if is_recent and _is_vehicle(nodes, tracks, first, number):
                _light(track, since, now, low, seen, passed)
        if _next_unseen(seen, loose, now - _UNSEEN_FOR[0], 0)[0] == NOBODY:
            return found[:0]
    for unseen_for in _UNSEEN_FOR:
        start, cell = _next_unseen(seen, loose, now - unseen_for, 0)
        while start != NOBODY and count < len(found):
            row = found[count]
            row[BEGIN] = low + start * _CELL if start else -np.inf
            row[END] = low + cell * _CELL if cell < cells else np.inf
            row[SINCE], used = -np.inf, 0.0
            for inside in range(start + 2, cell - 2):
                row[SINCE], used = max(row[SINCE], seen[inside]), max(used, passed[inside])
            # A stretch that went out only just before the threshold may lie on both sides of it.
            settled = row[SINCE] < now - unseen_for - _INSTANT
            if settled and (
                _swallows(tails, heads, row) or _went_out(tails, now, row) or _shortens(tails, heads, used, row)
            ):
                row[BEGIN], row[END] = max(row[BEGIN], extent[0]), min(row[END], extent[1])
                count += row[END] - row[BEGIN] >= SHORTEST
            start, cell = _next_unseen(seen, loose, now - unseen_for, cell + 1)
    return found[:count]


@kernel
def find_light(nodes: Records, tracks: Records, first: int, end: int, now: float, stretch: Floats) -> tuple[float, int]:
    """When a dark stretch was seen again, or infinity; and how many vehicles were seen anywhere since it went dark."""
    begin, stop, since = stretch[BEGIN] + EDGE, stretch[END] - EDGE, stretch[SINCE] + 1.0
    earliest = second = third = np.inf
    inside = vanished = anywhere = 0
    for number in range(first, end):
        track = at(tracks, number)
        head, tail = track["head"], track["tail"]
        if tail["t"] < max(since, now - _UNSEEN_FOR[-1]) or not _is_vehicle(nodes, tracks, first, number):
            continue
        anywhere += tail["t"] > since + GLIMPSE
        at_edge = tail["t"] <= now and abs(tail["x"] - stretch[BEGIN]) < EDGE
        vanished += at_edge and not goes_on(nodes, tracks, number, _BRIEF)
        for knot in range(track["knots"] if head["x"] < stop and tail["x"] > begin else 0):
            time = head["t"] + knot * track["step"]
            if since < time <= now and begin < head["x"] + track["path"][knot, 0] < stop:
                earliest, second, third = (
                    min(earliest, time),
                    min(second, max(earliest, time)),
                    min(third, max(second, time)),
                )
                inside += 1
                break
    # One or two may be ghosts.
    return third if 3 * inside > vanished else np.inf, anywhere


@inner
def _next_unseen(seen: Floats, loose: Floats, since: float, start: int) -> tuple[int, int]:
    """The next wide run of cells, unseen `since` then, that begins the road or has loose ends; else NOBODY."""
    for cell in range(start, len(seen) + 1):
        if cell < len(seen) and seen[cell] < since:
            continue
        if (cell - start) * _CELL >= SHORTEST - EDGE:
            vanished = 0.0
            for near in range(start, min(cell + 4, len(loose))):
                vanished += loose[near]
            if not start or vanished >= _VANISHED:
                return start, cell
        start = cell + 1
    return NOBODY, NOBODY


@inner
def _is_vehicle(nodes: Records, tracks: Records, first: int, number: int) -> bool:
    """A ghost or a frozen box neither lights a place nor vanishes."""
    node, track = at(nodes, number), at(tracks, number)
    if track["host"] != NOBODY or node["choice"] == number or track["tail"]["x"] - track["head"]["x"] < 10.0:
        return False
    lasts = track["tail"]["t"] - track["head"]["t"] >= _BRIEF
    return lasts or goes_on(nodes, tracks, number, GLIMPSE) or carries_on(nodes, tracks, first, number, GLIMPSE)


@inner
def goes_on(nodes: Records, tracks: Records, number: int, within: float) -> bool:
    taker, track = at(nodes, number)["taker"], at(tracks, number)
    gap = math.inf if taker == NOBODY else at(tracks, taker)["head"]["t"] - track["tail"]["t"]
    return bool(track["continues"] or gap < within)


@inner
def carries_on(nodes: Records, tracks: Records, first: int, number: int, within: float) -> bool:
    choice, track = at(nodes, number)["choice"], at(tracks, number)
    gap = math.inf if choice < first else track["head"]["t"] - at(tracks, choice)["tail"]["t"]
    return bool(track["continued"] or gap < within)


@kernel
def _loose_ends(
    nodes: Records, tracks: Records, first: int, end: int, now: float, extent: Floats
) -> tuple[Floats, Floats]:
    """Rows of t, x and y: where vehicles lately vanished for more than a moment, and where they appeared."""
    tails, heads = np.empty((end - first, 3)), np.empty((end - first, 3))
    vanished = appeared = 0
    for number in range(first, end):
        track = at(tracks, number)
        head, tail = track["head"], track["tail"]
        if head["t"] > now or tail["t"] < now - _MEMORY or not _is_vehicle(nodes, tracks, first, number):
            continue
        if tail["t"] <= now and tail["x"] < extent[1] - EDGE and not goes_on(nodes, tracks, number, _BRIEF):
            tails[vanished, _T], tails[vanished, _X], tails[vanished, _Y] = tail["t"], tail["x"], tail["y"]
            vanished += 1
        if not carries_on(nodes, tracks, first, number, _BRIEF):
            heads[appeared, _T], heads[appeared, _X], heads[appeared, _Y] = head["t"], head["x"], head["y"]
            appeared += 1
    return tails[:vanished], heads[:appeared]


@inner
def _light(track: Record, since: float, now: float, low: float, seen: Floats, passed: Floats) -> None:
    """Count this track in each cell that it was in from `since` to `now`, and raise the time when it was last seen."""
    head = track["head"]
    skipped = int(max((since - head["t"]) / track["step"] - 1, 0.0))
    before = head["x"] + track["path"][skipped, 0] if skipped else head["x"]
    for knot in range(skipped + 1, track["knots"]):
        time = min(head["t"] + knot * track["step"], now)
        x = head["x"] + track["path"][knot, 0] if time < now else position(track, now)[0]
        for cell in range(int(max((before - low) / _CELL, 0)), int(min((x - low) / _CELL + 1, len(seen)))):
            seen[cell] = max(seen[cell], time)
            passed[cell] += cell > (before - low) / _CELL
        if time >= now:
            break
        before = x


@kernel
def _swallows(tails: Floats, heads: Floats, row: Floats) -> bool:
    """Whether vehicles keep vanishing at one side of an unseen stretch and appearing at the other."""
    begin, stop, since = row[BEGIN], row[END], row[SINCE]
    vanished = _within(tails, since + 1.0, np.inf, begin - 2 * EDGE, min(begin + 2 * EDGE, stop))
    appeared = _within(heads, since + 1.0, np.inf, max(stop - 2 * EDGE, begin), stop + 2 * EDGE)
    # A few in a row may leave by one ramp and join by the next, but not from several lanes.
    demand = 1 if _spread(vanished, _Y) > _ONE_LANE else 2
    if len(vanished) < demand * _VANISHED or len(appeared) < demand * _RETURNED or _spread(appeared, _T) < 1.0:
        return False
    if not SHORTEST <= _median(appeared) - _median(vanished) <= LONGEST:
        return False
    row[BEGIN], row[END] = _median(vanished), _median(appeared)
    if since == -np.inf:
        row[SINCE] = min(_least(vanished, _T), _least(appeared, _T))
    return True


@kernel
def _went_out(tails: Floats, now: float, row: Floats) -> bool:
    """Whether the vehicles along an unseen stretch have just vanished, all at once."""
    vanished = _within(tails, row[SINCE] - _INSTANT, row[SINCE] + _INSTANT, row[BEGIN] - EDGE, row[END] + EDGE)
    if now - row[SINCE] > FRESH or len(vanished) < _VANISHED or _spread(vanished, _X) < SHORTEST:
        return False
    if row[BEGIN] > -np.inf:
        row[BEGIN] = _least(vanished, _X)
    if row[END] < np.inf:
        row[END] = _least(vanished, _X) + _spread(vanished, _X)
    return True


@kernel
def _shortens(tails: Floats, heads: Floats, used: float, row: Floats) -> bool:
    """Whether the road now begins or ends where vehicles used to drive through."""
    if (row[BEGIN] == -np.inf) == (row[END] == np.inf) or used < _VANISHED:
        return False
    ends, side = (heads, END) if row[BEGIN] == -np.inf else (tails, BEGIN)
    low, high = row[side] - 2 * EDGE, row[side] + 2 * EDGE
    before, after = _within(ends, -np.inf, row[SINCE] - 1.0, low, high), _within(ends, row[SINCE], np.inf, low, high)
    if len(after) < 2 * _VANISHED or 4 * len(before) > used:
        return False
    row[side] = _median(after)
    return True


@kernel
def _within(ends: Floats, since: float, until: float, begin: float, stop: float) -> Floats:
    chosen, count = np.empty((len(ends), 3)), 0
    for end in ends:
        if since <= end[_T] <= until and begin <= end[_X] <= stop:
            chosen[count, _T], chosen[count, _X], chosen[count, _Y] = end[_T], end[_X], end[_Y]
            count += 1
    return chosen[:count]


@inner
def _least(ends: Floats, column: int) -> float:
    least = np.inf
    for index in range(len(ends)):
        least = min(least, ends[index, column])
    return least


@inner
def _spread(ends: Floats, column: int) -> float:
    most = -np.inf
    for index in range(len(ends)):
        most = max(most, ends[index, column])
    return most - _least(ends, column)


@inner
def _median(ends: Floats) -> float:
    """Of x, to within a foot."""
    low = _least(ends, _X)
    high = low + _spread(ends, _X)
    for _ in range(64):
        middle, below = (low + high) / 2, 0
        if high - low < 1.0:
            break
        for index in range(len(ends)):
            below += ends[index, _X] < middle
        low, high = (middle, high) if 2 * below < len(ends) else (low, middle)
    return middle
