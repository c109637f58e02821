"""How a vehicle got through a long gap, by the traffic on both sides of it in its lane.

Speed depends on the phase t + x / w alone, as in `costs.field`. That asks how far a hidden vehicle can have come. Here
both ends are settled, and the question is when it stood and when it moved. Neighbours in a lane follow the same
waves, so they keep their order.
"""

import math

import numpy as np

from lanestitch.association.costs.neighbours import nearby
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import Floats, Integers, Record, Records, at

Guide = tuple[float, ...]
"""The times at which a gap begins and ends, then the share of its way that is done at evenly spaced times between."""

_SHORTEST_GAP = 6.0  # Seconds. A vehicle's own motion fills a shorter one as well.
_SHORTEST_WAY = 10.0  # Feet.
_STEP = 2.0  # Seconds between a guide's points.
_MOST_STEPS = 512
_FARTHEST = 150.0  # Feet outside the gap at which a witness counts.
_LONGEST_WITNESS = 2000.0  # Feet that it may go on from there.
_MOST_WITNESSES = 8192
_HALF_LANE = 5.0
_OWN_WEIGHT = 0.002  # Of the vehicle's own speeds, where a witness at its side has 1.
_LEAST_WITNESSED = 0.8  # A share of the phases.
_ADJUSTMENTS = 5
_FASTEST_PACE = 0.95  # As a share of the wave speed, which no pace can reach.


def guides(
    tracks: Records, spots: Records, buckets: Integers, first: int, released: Integers, models: Records
) -> dict[int, Guide]:
    """For the links out of the rows that `chains.release` gave, by their tail."""
    tails, heads = released[:, 0], released[:, 2]
    since, until = tracks["tail"]["t"][tails % len(tracks)], tracks["head"]["t"][heads % len(tracks)]
    made_here = (heads > tails) & ~tracks["continues"][tails % len(tracks)]
    found = {}
    for link in np.flatnonzero(made_here & (until - since >= _SHORTEST_GAP)).tolist():
        if len(shares := _shares(tracks, spots, buckets, first, tails[link], heads[link], models)):
            found[int(tails[link])] = (float(since[link]), float(until[link]), *shares.round(4).tolist())
    return found


@kernel
def _shares(
    tracks: Records, spots: Records, buckets: Integers, first: int, earlier: int, later: int, models: Records
) -> Floats:
    """Empty where too little of the traffic was seen."""
    tail, head, model = at(tracks, earlier)["tail"], at(tracks, later)["head"], models[0]
    wave, gap, way = model["wave_speed"], head["t"] - tail["t"], head["x"] - tail["x"]
    if way < _SHORTEST_WAY:
        return np.empty(0)
    found, since = np.empty(_MOST_WITNESSES, np.int64), tail["t"] - (way + _FARTHEST) / wave
    count = nearby(spots, buckets, first, since, tail["x"] - _FARTHEST, head["x"] + _LONGEST_WITNESS, found)
    cells = min(math.ceil(gap + way / wave), _MOST_STEPS)
    width = (gap + way / wave) / cells
    place, pace, weight = np.empty(cells + 1), np.empty(cells), np.empty(cells)
    for cell in range(cells + 1):
        place[cell] = way * cell / cells
    # The nearest witnesses count most, and the first round tells which those are.
    for _ in range(2):
        for cell in range(cells):
            speed = max(tail["speed"] + (head["speed"] - tail["speed"]) * (cell + 0.5) / cells, 0.0)
            pace[cell], weight[cell] = _OWN_WEIGHT * speed * wave / (speed + wave), _OWN_WEIGHT
        witnesses, count = found[:count], 0
        for number in witnesses:
            found[count] = number
            count += _testify(at(tracks, number), tail, head, model, width, place, pace, weight)
        witnessed = 0
        for cell in range(cells):
            pace[cell] /= weight[cell]
            witnessed += weight[cell] > 2 * _OWN_WEIGHT
        if witnessed < _LEAST_WITNESSED * cells:
            return np.empty(0)
        _arrive(pace, wave, width, way, place)
    steps = min(round(gap / _STEP), _MOST_STEPS)
    shares, cell = np.empty(steps - 1), 0
    for step in range(1, steps):
        time = gap * step / steps
        while cell + 1 < cells and (cell + 1) * width - place[cell + 1] / wave < time:
            cell += 1
        ahead = (time - cell * width + place[cell] / wave) * pace[cell] * wave / (wave - pace[cell])
        shares[step - 1] = min(place[cell] + ahead, place[cell + 1]) / max(place[cells], _SHORTEST_WAY)
    return shares


@inner
def _testify(
    track: Record, tail: Record, head: Record, model: Record, width: float, place: Floats, pace: Floats, weight: Floats
) -> bool:
    """Add one witness to the weighted sums of pace, in each cell of phase. Returns whether it saw anything."""
    path, wave, way = track["path"], model["wave_speed"], head["x"] - tail["x"]
    start, origin = track["head"]["t"] - tail["t"], track["head"]["x"] - tail["x"]
    if origin > way + _FARTHEST or start > len(pace) * width + _FARTHEST / wave:
        return False
    saw, stride = False, 2 if track["step"] < 0.7 else 1  # A second at a time is enough.
    for knot in range(0, track["knots"] - 1, stride):
        then = min(knot + stride, track["knots"] - 1)
        behind, ahead = origin + path[knot, 0], origin + path[then, 0]
        lane = tail["y"] if behind < way / 2 else head["y"]
        if abs(path[then, 1] - lane) >= _HALF_LANE or not -_FARTHEST < behind < way + _FARTHEST:
            continue
        opens = (start + knot * track["step"] + behind / wave) / width
        closes = (start + then * track["step"] + ahead / wave) / width
        if (closes - opens) * width < 0.2 or closes <= 0 or opens >= len(pace):
            continue
        saw = True
        for cell in range(int(max(opens, 0)), math.ceil(min(closes, len(pace)))):
            distance = (behind + ahead - place[cell] - place[cell + 1]) / 2
            share = (min(closes, cell + 1) - max(opens, cell)) / (1 + (distance / model["witness_range"]) ** 2)
            weight[cell] += share
            pace[cell] += share * (ahead - behind) / ((closes - opens) * width)
    return saw


@inner
def _arrive(pace: Floats, wave: float, width: float, way: float, place: Floats) -> None:
    """Adjust the paces until they cover the way, least where they stand or race, and sum them into `place`."""
    lack = 0.0
    for _ in range(_ADJUSTMENTS):
        total = give = 0.0
        for cell in range(len(pace)):
            pace[cell] = min(max(pace[cell] + lack * _give(pace[cell], wave), 0.0), _FASTEST_PACE * wave)
            total += pace[cell]
            give += _give(pace[cell], wave)
            place[cell + 1] = total * width
        lack = (way / width - total) / give


@inner
def _give(pace: float, wave: float) -> float:
    return (pace + 1) * (wave - pace) ** 2
