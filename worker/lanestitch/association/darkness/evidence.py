"""What speaks for a tail and a head on two sides of a dark stretch being one vehicle: time, spacing and size.

Each is a likelihood ratio against the head being any other vehicle of its lane.
"""

import math

import numpy as np

from lanestitch.association.darkness.pace import WAVE_SPEED, Paces, lead
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Record, Records

SPACING_SPREADS = (0.07, 0.17, 0.4)
"""How well a driver may keep the log of the spacing to the leader. Not at all is one more choice."""

PAIR = np.dtype(
    [
        ("tail", "i8"),
        ("head", "i8"),
        ("before", "i8"),  # The pair of the two leaders, or NOBODY.
        ("after", "i8"),
        ("like", "f8"),  # Size and class.
        ("timely", "f8"),  # The time of arrival, on its own.
        ("in_file", "f8"),  # What of that is news when the two leaders are one vehicle; 0 across lanes.
        ("in_order", "f8"),  # And when only some earlier two are.
        ("spaced", "f8", (len(SPACING_SPREADS) + 1,)),
        ("queued", "?"),  # Spacings are kept better within a queue.
        ("sideways", "f8"),
    ]
)

_STRIDE = 150.0
_SAMPLED = 48
_GATE = 6.0


@kernel
def space_out(paces: Paces, ends: Records) -> None:
    """Give each end, of those sorted by lane and place in it, its spacing."""
    for index in range(len(ends)):
        leader, end = ends[index - 1], ends[index]
        follows = index > 0 and leader["lane"] == end["lane"]
        end["spacing"] = max(-lead(paces, end["lane"], leader, end, _STRIDE)[0], 5.0) if follows else np.nan


@kernel
def pair_up(paces: Paces, tails: Records, heads: Records, size_noise: Floats) -> Records:
    """The pairs that could be one vehicle, by tail and then by head."""
    pairs, count = np.zeros(16 * len(tails), PAIR), 0
    usual_like, usual_spaced, room = _backgrounds(tails, heads, size_noise)
    of_leader, of_tail = np.full(len(heads), NOBODY), np.full(len(heads), NOBODY)
    for row in range(len(tails)):
        tail, of_leader, of_tail = tails[row], of_tail, of_leader
        of_tail[:] = NOBODY
        if count + len(heads) > len(pairs):
            pairs = np.concatenate((pairs, np.zeros(len(pairs) + len(heads), PAIR)))
        for column in range(len(heads)):
            head = heads[column]
            if not _may_be(paces, tail, head):
                continue
            miss, spread, memory = _timing(paces, tail, head)
            if abs(miss) > _GATE * spread + 20.0:
                continue
            pair, like = pairs[count], _size_density(tail, head, size_noise)
            pair["tail"], pair["head"], pair["before"], pair["after"] = row, column, NOBODY, NOBODY
            pair["like"] = (0.002 + like / (usual_like[column] + like / _SAMPLED)) ** 0.9
            pair["timely"], pair["sideways"] = _density(miss, spread) * room[column], abs(head["y"] - tail["y"])
            if tail["lane"] == head["lane"]:
                pair["like"] *= (_density(pair["sideways"], 1.1) / 0.12) ** 0.5
                ahead = (tail["spacing"] + head["spacing"]) / 2 if tail["spacing"] + head["spacing"] > 0 else np.inf
                pair["in_file"] = pair["timely"] ** (1 - math.exp(-ahead / memory))
                pair["in_order"] = pair["timely"] ** (1 - math.exp(-(ahead + 5 * room[column]) / memory))
                of_tail[column] = count
                if ahead < np.inf and of_leader[column - 1] != NOBODY:
                    pair["before"], pairs[of_leader[column - 1]]["after"] = of_leader[column - 1], count
                    _weigh_spacing(tail, head, usual_spaced[column], pair)
            count += 1
    return pairs[:count]


@inner
def chance_ahead(paces: Paces, lane: int, start: Record, stop: Record) -> float:
    """That `stop` lies ahead of where a vehicle from `start` would be by then."""
    miss, unseen = lead(paces, lane, start, stop, _STRIDE)
    scale = 5.0 + 0.035 * abs(stop["x"] - start["x"]) + 0.5 * unseen
    return 1 / (1 + math.exp(min(-miss / scale, 50.0)))


@inner
def _may_be(paces: Paces, tail: Record, head: Record) -> bool:
    gap, distance = head["t"] - tail["t"], head["x"] - tail["x"]
    if gap <= 0 or not -20.0 < distance < 160.0 * gap or abs(head["lane"] - tail["lane"]) > 2:
        return False
    if head["node"] <= tail["node"]:
        return False
    miss, unseen = lead(paces, head["lane"], tail, head, np.inf)
    return bool(abs(miss) < 120.0 + 0.3 * distance + 8.0 * unseen)


@inner
def _timing(paces: Paces, tail: Record, head: Record) -> tuple[float, float, float]:
    """How early the head is, the spread of that, and how far back in the lane the same error is shared.

    A queue carries its vehicles; in free flow their own speeds say more.
    """
    gap, distance = head["t"] - tail["t"], max(head["x"] - tail["x"], 0.0)
    carried, unseen = lead(paces, head["lane"], tail, head, _STRIDE)
    change = abs(head["speed"] - tail["speed"])
    # Where a queue begins or ends in the dark, no wave ties the two sides together.
    front = min(change / 50.0, 1.0) * min(max(max(head["speed"], tail["speed"]) - 35.0, 0.0) / 25.0, 1.0)
    variance = (6.0 + distance * (0.018 + 0.04 * front)) ** 2 + (1.5 * unseen) ** 2
    if tail["lane"] != head["lane"]:
        other = lead(paces, tail["lane"], tail, head, _STRIDE)[0]
        carried, variance = (carried + other) / 2, variance + (carried - other) ** 2 / 12 + 12.0**2
    speed = distance / gap
    stretch = 1 + speed / WAVE_SPEED
    own = (distance - gap * (tail["speed"] + head["speed"]) / 2) / stretch
    own_variance = 4.0**2 + 0.045 * gap**3 * (55.0 / max(speed, 5.0)) ** 4 + (0.3 * change * gap / stretch) ** 2
    free = variance / (variance + own_variance)
    spread = math.sqrt(free * own_variance * (1 + free * (1 - free)))
    return carried + free * (own - carried), spread, 50.0 + (1 - free) * 0.4 * distance


@inner
def _weigh_spacing(tail: Record, head: Record, usual: float, pair: Record) -> None:
    error = math.log(head["spacing"] / tail["spacing"])
    for which, spread in enumerate(SPACING_SPREADS):
        pair["spaced"][which] = math.exp(-0.5 * (error / spread) ** 2) / (2.507 * spread * usual)
    pair["spaced"][len(SPACING_SPREADS)] = 1.0
    pair["queued"] = max(tail["speed"], head["speed"]) < 40.0


@kernel
def _backgrounds(tails: Records, heads: Records, size_noise: Floats) -> tuple[Floats, Floats, Floats]:
    """For each head: the density of its size and of its log spacing among all vehicles, and its lane's mean spacing."""
    like, spaced, room = np.zeros(len(heads)), np.zeros(len(heads)), np.zeros(len(heads))
    for index in range(len(heads)):
        head, sampled = heads[index], min(len(tails), _SAMPLED)
        for sample in range(sampled):
            like[index] += _size_density(tails[sample * len(tails) // sampled], head, size_noise) / sampled
        total, count, spaced[index] = 40.0, 1, 0.3
        for other in heads[max(index - 15, 0) : index + 16]:
            if other["lane"] == head["lane"] and other["spacing"] > 0:
                total, count = total + other["spacing"], count + 1
                spaced[index] += _density(math.log(other["spacing"] / head["spacing"]), 0.07)
        spaced[index], room[index] = spaced[index] / count, total / count
    return like, spaced, room


@inner
def _size_density(tail: Record, head: Record, noise: Floats) -> float:
    """Against the spread among all vehicles, so that a missing size neither helps nor harms."""
    density = 0.04 if tail["kind"] and head["kind"] and tail["kind"] != head["kind"] else 1.0
    for which in range(2):
        error = head["size"][which] - tail["size"][which]
        if not math.isnan(error):
            variance = noise[which] ** 2 * (1 / tail["weight"] + 1 / head["weight"]) / 2 + 0.02**2
            density *= _density(error, math.sqrt(variance)) / 1.5
    return density


@inner
def _density(error: float, spread: float) -> float:
    """Student's t with five degrees of freedom."""
    return 0.3796 / (spread * (1 + (error / spread) ** 2 / 5) ** 3)
