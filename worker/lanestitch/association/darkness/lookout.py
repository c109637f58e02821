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

BEGIN, END, SINCE, UNTIL = range(4)
"""The columns of a stretch."""

_CELL, _MAX_CELLS = 25.0, 1 << 16
_UNSEEN_FOR = (2.0, 8.0, 30.0)
_MEMORY = 75.0
_BRIEF, _INSTANT = 2.0, 0.4
_VANISHED, _RETURNED = 6, 3  # Vehicles that make each case.
_ONE_LANE = 8.0
_T, _X, _Y = range(3)


@kernel
def find_dark(nodes: Records, tracks: Records, first: int, end: int, now: float, extent: Floats) -> Floats:
    """Rows of begin, end and since for what is dark at `now`, which no node still to come starts before."""
    tails, heads = _loose_ends(nodes, tracks, first, end, now, extent)
    found, count = np.empty((len(tails), 3)), 0
    if len(tails) < _VANISHED:
        return found[:0]
    low = _CELL * math.floor(max(extent[0], _median(tails) - _CELL * _MAX_CELLS / 2) / _CELL)
    seen = np.full(int(min((extent[1] - low) / _CELL + 1, _MAX_CELLS)), -np.inf)
    vanished = np.zeros(len(seen))
    for number in range(first, end):
        track = at(tracks, number)
        if (
            track["head"]["t"] <= now
            and track["tail"]["t"] > now - _MEMORY
            and _is_vehicle(nodes, tracks, first, number)
        ):
            _light(track, now, low, seen)
    for tail in tails:
        vanished[int(min(max((tail[_X] + 2 * EDGE - low) / _CELL, 0), len(seen) - 1))] += 1
    for unseen_for in _UNSEEN_FOR:
        start = 0
        for cell in range(len(seen) + 1):
            if cell < len(seen) and seen[cell] < now - unseen_for:
                continue
            wide = (cell - start) * _CELL >= SHORTEST - EDGE
            if wide and count < len(found) and vanished[start : cell + 4].sum() >= _VANISHED:
                begin = low + start * _CELL if start else -np.inf
                stop = low + cell * _CELL if cell < len(seen) else np.inf
                row, since = found[count], seen[start + 2 : cell - 2].max()
                # A stretch that went out only just before the threshold may lie on both sides of it.
                if since < now - unseen_for - _INSTANT and (
                    _swallows(tails, heads, begin, stop, since, row) or _went_out(tails, begin, stop, since, row)
                ):
                    row[BEGIN], row[END] = max(row[BEGIN], extent[0]), min(row[END], extent[1])
                    count += 1
            start = cell + 1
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
        anywhere += 1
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
def _light(track: Record, now: float, low: float, seen: Floats) -> None:
    """Raise the time at which each cell was last seen to when this track was in it, up to `now`."""
    head, before = track["head"], track["head"]["x"]
    for knot in range(1, track["knots"]):
        time = min(head["t"] + knot * track["step"], now)
        x = head["x"] + track["path"][knot, 0] if time < now else position(track, now)[0]
        for cell in range(int(max((before - low) / _CELL, 0)), int(min((x - low) / _CELL + 1, len(seen)))):
            seen[cell] = max(seen[cell], time)
        if time >= now:
            break
        before = x


@kernel
def _swallows(tails: Floats, heads: Floats, begin: float, stop: float, since: float, row: Floats) -> bool:
    """Whether vehicles keep vanishing at one side of an unseen stretch and appearing at the other."""
    vanished = _within(tails, since + 1.0, np.inf, begin - 2 * EDGE, min(begin + 2 * EDGE, stop))
    appeared = _within(heads, since + 1.0, np.inf, max(stop - 2 * EDGE, begin), stop + 2 * EDGE)
    if not len(vanished):
        return False
    # A few in a row may leave by one ramp and join by the next, but not from several lanes.
    demand = 1 if vanished[:, _Y].max() - vanished[:, _Y].min() > _ONE_LANE else 2
    if len(vanished) < demand * _VANISHED or len(appeared) < demand * _RETURNED:
        return False
    row[BEGIN], row[END] = _median(vanished), _median(appeared)
    row[SINCE] = since if since > -np.inf else min(vanished[:, _T].min(), appeared[:, _T].min())
    return bool(SHORTEST <= row[END] - row[BEGIN] <= LONGEST)


@kernel
def _went_out(tails: Floats, begin: float, stop: float, since: float, row: Floats) -> bool:
    """Whether the vehicles along an unseen stretch all vanished at once."""
    vanished = _within(tails, since - _INSTANT, since + _INSTANT, begin - EDGE, stop + EDGE)
    if len(vanished) < _VANISHED:
        return False
    low, high = vanished[:, _X].min(), vanished[:, _X].max()
    row[BEGIN], row[END], row[SINCE] = begin if begin == -np.inf else low, stop if stop == np.inf else high, since
    return bool(high - low >= SHORTEST)


@kernel
def _within(ends: Floats, since: float, until: float, begin: float, stop: float) -> Floats:
    chosen, count = np.empty_like(ends), 0
    for end in ends:
        if since <= end[_T] <= until and begin <= end[_X] <= stop:
            chosen[count, _T], chosen[count, _X], chosen[count, _Y] = end[_T], end[_X], end[_Y]
            count += 1
    return chosen[:count]


@inner
def _median(ends: Floats) -> float:
    """Of x, to within a foot."""
    low, high = np.inf, -np.inf
    for index in range(len(ends)):
        low, high = min(low, ends[index, _X]), max(high, ends[index, _X])
    for _ in range(64):
        middle, below = (low + high) / 2, 0
        if high - low < 1.0:
            break
        for index in range(len(ends)):
            below += ends[index, _X] < middle
        low, high = (middle, high) if 2 * below < len(ends) else (low, middle)
    return middle
