"""How each lane moved around a dark stretch, and so how far a vehicle in it has come.

As in `costs.field`, speed depends on the phase t + x / w, and the pace is the distance covered in a second of phase.
Here the stretch is too long for one place to speak for it: each column of road has its own pace, from the nearest
witnesses on either side.
"""

import math
from typing import NamedTuple

import numpy as np

from lanestitch.association.costs.field import credence
from lanestitch.association.costs.model import MODEL
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Record, Records, at

WAVE_SPEED = MODEL.wave_speed

_COLUMN, _MARGIN, _RANGE = 100.0, 400.0, 60.0  # Feet. A witness at `_RANGE` counts half.
_HALF_LANE = 5.0
_HALF_SEEN = 3e-4
_TRAVELLED, _UNSEEN = 0, 1


class Paces(NamedTuple):
    sums: Floats
    """By lane, column and second of phase: the distance travelled up to it, and the seconds that nobody saw."""
    x: float
    phase: float
    """Where the columns and the phases begin."""


@inner
def phase_of(end: Record) -> float:
    return end["t"] + end["x"] / WAVE_SPEED  # type: ignore[no-any-return]


@inner
def pace_at(speed: float) -> float:
    return max(speed, 0.0) * WAVE_SPEED / (max(speed, 0.0) + WAVE_SPEED)


@kernel
def survey(
    tracks: Records, first: int, end: int, lanes: Floats, begin: float, stop: float, since: float, until: float
) -> Paces:
    """The paces in and around a stretch of road and of time. `lanes` has the y of each."""
    low, high = begin - _MARGIN, stop + _MARGIN
    earliest, latest = since + low / WAVE_SPEED, until + high / WAVE_SPEED
    low, earliest = _COLUMN * math.floor(low / _COLUMN), float(math.floor(earliest))
    columns, phases = int((high - low) / _COLUMN) + 1, int(latest - earliest) + 1
    seen = Paces(np.zeros((len(lanes), columns, phases, 2)), low, earliest)
    for number in range(first, end):
        track = at(tracks, number)
        if track["host"] == NOBODY and track["tail"]["x"] > low and track["head"]["x"] < high:
            _testify(track, lanes, seen)
    sums = np.zeros((len(lanes), columns, phases + 1, 2))
    for lane in range(len(lanes)):
        for column in range(columns):
            _accumulate(seen.sums[lane], column, sums[lane, column])
    return Paces(sums, low, earliest)


@inner
def lead(paces: Paces, lane: int, start: Record, stop: Record, stride: float) -> tuple[float, float]:
    """How far `stop` is ahead of a vehicle that moved with the lane from `start`, in feet of a standing queue.

    The way is taken `stride` feet at a time. Also gives the seconds of it that nobody saw, where the ends' own speeds
    stand in.
    """
    phase, phases, distance = phase_of(start) - paces.phase, phase_of(stop) - phase_of(start), stop["x"] - start["x"]
    steps = 1 + int(abs(distance) / stride)
    total = unseen = 0.0
    for step in range(steps):
        share = (step + 0.5) / steps
        column = (start["x"] + share * distance - paces.x) / _COLUMN
        sums = paces.sums[lane, int(min(max(column, 0), paces.sums.shape[1] - 1))]
        low, high = phase + phases * step / steps, phase + phases * (step + 1) / steps
        missed = _sum_to(sums, high, _UNSEEN) - _sum_to(sums, low, _UNSEEN)
        total += _sum_to(sums, high, _TRAVELLED) - _sum_to(sums, low, _TRAVELLED)
        total += missed * pace_at(start["speed"] + share * (stop["speed"] - start["speed"]))
        unseen += missed
    return distance - total, abs(unseen)


@inner
def _testify(track: Record, lanes: Floats, seen: Paces) -> None:
    """Add a witness to the weight and the weighted pace of each cell that it passed."""
    path, head = track["path"], track["head"]
    for knot in range(track["knots"] - 1):
        moved, x = float(path[knot + 1, 0]) - path[knot, 0], head["x"] + path[knot, 0]
        low = head["t"] + knot * track["step"] + x / WAVE_SPEED - seen.phase
        high = low + track["step"] + moved / WAVE_SPEED
        column = math.floor((x + moved / 2 - seen.x) / _COLUMN)
        if high <= low or not 0 <= column < seen.sums.shape[1]:
            continue
        for lane in range(len(lanes)):
            if abs(path[knot, 1] - lanes[lane]) < _HALF_LANE:
                for phase in range(int(max(low, 0.0)), math.ceil(min(high, seen.sums.shape[2]))):
                    weight = credence(track) * (min(high, phase + 1) - max(low, phase))
                    seen.sums[lane, column, phase, 0] += weight
                    seen.sums[lane, column, phase, 1] += weight * moved / (high - low)


@inner
def _accumulate(seen: Floats, column: int, sums: Floats) -> None:
    for phase in range(seen.shape[1]):
        weight, paced = _HALF_SEEN, 0.0
        for other in range(len(seen)):
            if seen[other, phase, 0] > 0:
                closeness = 1 / (1 + ((other - column) * _COLUMN / _RANGE) ** 2)
                weight += closeness * seen[other, phase, 0]
                paced += closeness * seen[other, phase, 1]
        sums[phase + 1, _TRAVELLED] = sums[phase, _TRAVELLED] + paced / weight
        sums[phase + 1, _UNSEEN] = sums[phase, _UNSEEN] + _HALF_SEEN / weight


@inner
def _sum_to(sums: Floats, phase: float, which: int) -> float:
    whole = int(min(max(phase, 0), len(sums) - 2))
    return sums[whole, which] + (phase - whole) * (sums[whole + 1, which] - sums[whole, which])  # type: ignore[no-any-return]
