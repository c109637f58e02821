"""The speed of the traffic around a hidden vehicle.

In congestion a change of speed runs upstream at a nearly constant wave speed w, so within a lane speed depends on
the phase t + x / w alone. The vehicles seen before and beyond a blind stretch tell how far a vehicle moves in each
second of phase, its pace, and the sum of that is how far the hidden one has come.
"""

import math

from numpy import uint64 as unsigned

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Floats, Integers, Record, Records, at

MAX_PHASES = 256
FIELD_COLUMNS = 5
_PACE, _TRAVELLED, _UNSEEN, _UNSEEN_PHASE, _DISSENT = range(FIELD_COLUMNS)

FARTHEST_WITNESS = 300.0
_HIDDEN = 100.0  # Feet before a head in which a witness is as good as one at the head.
_HALF_LANE = 5.0
_CREDIBLE = 2.5  # Seconds.
_COVERED = 0.02  # A weight that counts as half seen.


@inner
def phase_between(tail: Record, head: Record, model: Record) -> float:
    return head["t"] - tail["t"] + (head["x"] - tail["x"]) / model["wave_speed"]  # type: ignore[no-any-return]


@inner
def credence(track: Record) -> float:
    """How much a witness counts. A brief one may be a ghost, whose speed says nothing of the traffic."""
    return min((track["tail"]["t"] - track["head"]["t"]) / _CREDIBLE, 1.0) ** 3


@inner
def survey(tracks: Records, witnesses: Integers, head: Record, model: Record, field: Floats) -> None:
    """Fill one row of `field` for each second of phase before `head`: the pace in it, and running sums up to it."""
    for phase in range(len(field)):
        field[phase, 0] = field[phase, 1] = field[phase, 2] = 0.0
    for number in witnesses:
        track = at(tracks, number)
        tail = track["tail"]
        if tail["x"] < head["x"] - _HIDDEN - FARTHEST_WITNESS or phase_between(tail, head, model) >= len(field):
            continue
        if abs(tail["y"] - head["y"]) < _HALF_LANE or abs(track["head"]["y"] - head["y"]) < _HALF_LANE:
            _testify(track, head, model, field)
    travelled = unseen = unseen_phase = dissent = 0.0
    for phase in range(len(field)):
        row = field[phase]
        weight, seen = row[0], row[0] / (row[0] + _COVERED)
        pace = row[1] / weight if weight > 0 else 0.0
        disagreement = max(0.0, row[2] / weight - pace * pace) if weight > 0 else 0.0
        row[_PACE], row[_TRAVELLED], row[_UNSEEN] = pace, travelled, unseen
        row[_UNSEEN_PHASE], row[_DISSENT] = unseen_phase, dissent
        travelled += seen * pace
        unseen += 1 - seen
        unseen_phase += (1 - seen) * (phase + 0.5)
        dissent += disagreement


@inner
def carry(field: Floats, tail: Record, head: Record, model: Record) -> tuple[float, float, float, float, float]:
    """Carry a vehicle from `tail` to the time of `head`. Where no witness saw the traffic, its own speeds stand in.

    Returns the share of the way that was witnessed, how far `head` lies beyond the expected place, the variance of
    that, and how much faster than the traffic the vehicle is at the tail and at the head.
    """
    wave, distance, phases = model["wave_speed"], head["x"] - tail["x"], phase_between(tail, head, model)
    if not 1 <= phases < len(field) - 1:
        return 0.0, 0.0, 1.0, 0.0, 0.0
    tail_pace, head_pace = _pace(tail["speed"], wave), _pace(head["speed"], wave)
    unseen = _sum_to(field, phases, _UNSEEN)
    travelled = _sum_to(field, phases, _TRAVELLED) + unseen * head_pace
    travelled += (tail_pace - head_pace) * _sum_to(field, phases, _UNSEEN_PHASE) / phases
    at_tail, at_head = _traffic_pace(field, int(phases), tail_pace), _traffic_pace(field, 0, head_pace)
    # A driver keeps the difference from the traffic for a few seconds.
    memory = model["field_memory"] * phases / (phases + 2 * model["field_memory"])
    travelled += memory * (head_pace - at_head + tail_pace - at_tail)
    variance = (model["field_error"] * distance) ** 2 + model["field_slip"] * phases
    variance += model["field_dissent"] * _sum_to(field, phases, _DISSENT) + (model["field_unseen"] * unseen) ** 2
    tail_lead, head_lead = tail["speed"] - _speed(at_tail, wave), head["speed"] - _speed(at_head, wave)
    return 1 - unseen / phases, distance - travelled, variance, tail_lead, head_lead


@inner
def _testify(track: Record, head: Record, model: Record, field: Floats) -> None:
    """Add one witness to the first three columns: weight, weighted pace and weighted squared pace."""
    path, slowness = track["path"], 1 / model["wave_speed"]
    start, lead = track["head"]["x"] - head["x"], head["t"] - track["head"]["t"]
    earlier, trust = lead - start * slowness, credence(track)
    knot, stride = 0, 2 if track["step"] < 0.7 else 1  # A second at a time is enough.
    while knot + 1 < track["knots"] and earlier > 0:
        before, knot = knot, min(knot + stride, track["knots"] - 1)
        offset = start + path[unsigned(knot), 0]
        later = lead - knot * track["step"] - offset * slowness
        distance = max(offset, -offset - _HIDDEN, 0.0)
        in_lane = abs(path[unsigned(knot), 1] - head["y"]) < _HALF_LANE
        is_seen = not track["unseen"] & (1 << knot | 1 << before)
        if (later < min(len(field), earlier)) & (distance < FARTHEST_WITNESS) & in_lane & is_seen:
            pace = (path[unsigned(knot), 0] - path[unsigned(before), 0]) / (earlier - later)
            closeness = model["witness_range"] ** 2 / (model["witness_range"] ** 2 + distance**2)
            for phase in range(int(max(later, 0)), math.ceil(min(earlier, len(field)))):
                weight = trust * closeness * (min(earlier, phase + 1) - max(later, phase))
                row = field[unsigned(phase)]
                row[0], row[1], row[2] = row[0] + weight, row[1] + weight * pace, row[2] + weight * pace * pace
        earlier = later


@inner
def _sum_to(field: Floats, phases: float, column: int) -> float:
    whole = int(phases)
    return field[whole, column] + (phases - whole) * (field[whole + 1, column] - field[whole, column])  # type: ignore[no-any-return]


@inner
def _traffic_pace(field: Floats, phase: int, own: float) -> float:
    unseen = field[phase + 1, _UNSEEN] - field[phase, _UNSEEN]
    return (1 - unseen) * field[phase, _PACE] + unseen * own  # type: ignore[no-any-return]


@inner
def _pace(speed: float, wave: float) -> float:
    return max(speed, 0.0) * wave / (max(speed, 0.0) + wave)


@inner
def _speed(pace: float, wave: float) -> float:
    return pace * wave / max(wave - pace, 1.0)
