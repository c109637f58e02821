"""Each tail near a head votes for the offset that would join them. True pairs agree, and chance ones scatter."""

import math

import numpy as np

from lanestitch.association.calibration.evidence import ACROSS, ALONG, CLOCK, FREEDOM, Offset
from lanestitch.association.calibration.sketches import first_since, passing
from lanestitch.association.calibration.views import offset_at
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import Integers, Record, Records

VOTE = np.dtype(
    [
        ("head", "i8"),  # Places among the sketches.
        ("tail", "i8"),
        ("crosses", "?"),  # From one view to another.
        ("ahead", "f8"),  # How far the head lies beyond where the tail would be, under the present offsets.
        ("aside", "f8"),
        ("gap", "f8"),
        ("least_gap", "f8"),  # Time and distance both say so much. An offset in both would explain any gap away.
        ("longest_gap", "f8"),  # Under an offset that makes it longer, the vote does not count.
        ("speed", "f8"),
        ("speed_change", "f8"),
        ("scatter", "f8"),
        ("weight", "f8"),  # The room that a chance vehicle has, times the likeness of their lengths.
    ],
    align=True,
)

MOST_VOTES = 96
"""For one head."""
ALONE = 0.25
"""The odds that a head has no tail near it."""
NO_OFFSET: Offset = (0.0, 0.0, 0.0)

TELLING_GAP = 4.5
"""Seconds out of sight after which a vehicle is too hard to foretell for its absence to mean anything."""

_LONGEST_GAP, _LONGEST_OVERLAP = 12.0, 40.0  # Seconds.
_BEHIND, _AHEAD, _ALONGSIDE = 200.0, 250.0, 100.0  # Feet from a tail to a head.
_LEAST_SCATTER = 6.0


@inner
def poll(sketches: Records, views: Records, place: int, seen_by: int, within: bool, votes: Records) -> int:
    """Fill `votes` for the head at `place`, were it in view `seen_by`, and return their count.

    Tails in the same view vote only if `within`.
    """
    sketch, count = sketches[place], 0
    head, offset = sketch["head"], offset_at(views[seen_by], sketch["head"]["t"])
    time, x, y = head["t"] - offset[CLOCK], head["x"] - offset[ALONG], head["y"] - offset[ACROSS]
    upstream = time + views[max(seen_by - 1, 0)]["offset"][CLOCK]
    latest = max(upstream, head["t"]) + min(_LONGEST_OVERLAP, _LONGEST_GAP + _BEHIND / max(head["speed"], 1.0))
    for other in range(first_since(sketches, min(upstream, head["t"]) - _LONGEST_GAP), len(sketches)):
        earlier = sketches[other]
        if earlier["end"] > latest or count == len(votes):
            break
        # Few pass, and which do cannot be foretold, so they take one branch.
        ahead = head["x"] - earlier["tail"]["x"]
        near = (ahead > -_BEHIND) & (ahead < _AHEAD) & (earlier["view"] <= seen_by - (not within)) & (other != place)
        if not near & earlier["tail_votes"] & ~earlier["torn"]:
            continue
        own = offset_at(views[earlier["view"]], earlier["head"]["t"])
        if earlier["view"] == seen_by and earlier["head"]["t"] >= head["t"]:
            continue
        at_t, at_x, at_y, at_speed = passing(earlier, math.inf if earlier["view"] == seen_by else time + own[CLOCK])
        if abs(x - at_x + own[ALONG]) > _ALONGSIDE:
            at_t, at_x, at_y, at_speed = passing(earlier, math.inf)
        vote, speed = votes[count], (at_speed + head["speed"]) / 2
        vote["gap"], distance = time - at_t + own[CLOCK], x - at_x + own[ALONG]
        if abs(vote["gap"]) > _LONGEST_GAP:
            continue
        vote["head"], vote["tail"], vote["crosses"] = place, other, earlier["view"] != seen_by
        vote["ahead"], vote["aside"] = distance - speed * vote["gap"], y - at_y + own[ACROSS]
        vote["least_gap"] = min(abs(vote["gap"]), (abs(distance) + 2.0) / max(speed, 0.1))
        vote["speed"], vote["speed_change"] = speed, head["speed"] - at_speed
        vote["scatter"], vote["longest_gap"] = _scatter(views[seen_by], speed, vote["crosses"]), _LONGEST_GAP
        unlike = (sketch["log_length"] - earlier["log_length"]) / 0.25
        likeness = 1.0 if math.isnan(unlike) else 0.1 + 1.6 / (1 + unlike * unlike) ** 2
        vote["weight"] = likeness * (30.0 + 1.4 * abs(speed))
        count += 1
    return count


@kernel
def poll_all(sketches: Records, views: Records, places: Integers, within: bool, votes: Records) -> int:
    count = 0
    for place in places:
        count += poll(sketches, views, place, sketches[place]["view"], within, votes[count : count + MOST_VOTES])
    return count


@inner
def _scatter(view: Record, speed: float, crosses: bool) -> float:
    """A clock that was taken for a shift shows at another speed than those seen so far."""
    information, scatter = view["evidence"]["information"], max(_LEAST_SCATTER, view["evidence"]["scatter"])
    if crosses and information[2] > 0:
        scatter += (min(view["uncertainty"], 0.4) * (speed + information[1] / information[2])) ** 2
    return scatter


@inner
def blur_of(vote: Record, clock: float) -> float:
    """The variance that a vehicle's own doings add, were the head's clock so much further ahead."""
    gap = max(abs(vote["gap"] - clock), vote["least_gap"])
    return gap * gap * (0.4 + 0.6 * gap * gap / (gap + 2.0))  # type: ignore[no-any-return]


@inner
def odds(vote: Record, extra: Offset) -> float:
    """That the two are one vehicle and no chance pair, were the head's offset greater by `extra`."""
    aside, gap = vote["aside"] - extra[ACROSS], max(abs(vote["gap"] - extra[CLOCK]), vote["least_gap"])
    if abs(aside) > 6.0 or gap > vote["longest_gap"] or (not vote["crosses"] and vote["gap"] - extra[CLOCK] < -1.0):
        return 0.0
    ahead = vote["ahead"] - extra[ALONG] + vote["speed"] * extra[CLOCK]
    along, across = vote["scatter"] + blur_of(vote, extra[CLOCK]), 0.8 + 0.2 * gap
    misfit = (1 + ahead * ahead / (FREEDOM * along)) * (1 + aside * aside / (FREEDOM * across))
    pace = 1 + vote["speed_change"] ** 2 / (40.0 + 40.0 * gap + 0.01 * vote["speed"] ** 2)
    return 1.4 * vote["weight"] / (misfit**3 * pace * pace * math.sqrt(along * across))  # type: ignore[no-any-return]
