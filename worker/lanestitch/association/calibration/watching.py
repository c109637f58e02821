"""Test each new head against the offsets. One that finds its tail refines them; one that does not casts doubt."""

import math

import numpy as np

from lanestitch.association.calibration.evidence import ACROSS, ALONG, CLOCK, ENOUGH, add, follow, shift
from lanestitch.association.calibration.sketches import GHOST, first_since
from lanestitch.association.calibration.views import AT_SEAM, INSIDE, place_of
from lanestitch.association.calibration.votes import NO_OFFSET, TELLING_GAP, blur_of, odds, poll
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import Integers, Record, Records

SLOW, QUICK, TELLING = range(3)
"""A head's pace over the seam before it. One that looks quick may have stood in the gap; a telling one has not."""

_LONGEST_WAIT = 20.0  # Seconds, for a tail that outlasts the track that follows it.
_UNMATCHED_IF_WRONG = 0.7
_LEAST_UNMATCHED, _MEMORY = 0.06, 200.0
_MOST_DOUBT, _FADING = 25.0, 0.06  # Nats, and nats a second.
_UNTOLD, _SEARCHED = 1.0, 30.0  # Nats for each head that cannot be judged, once a doubt is so many seconds old.
_CLEAR = 0.75  # The share of a head's odds that one tail must have to teach anything.
_MOST_BLUR = 400.0
_STANDING, _AT_EDGE = 45.0, 30.0  # Seconds for which a vehicle may stand in a gap, and feet from where that begins.


@kernel
def watch(sketches: Records, views: Records, began: float, now: float, within: bool, votes: Records) -> bool:
    """Judge the heads that came due before `now`, at which more may yet end. Returns whether any seam has learned."""
    since, behind, learned = now, 0.0, False
    for number in range(len(views)):
        since, behind = min(since, views[number]["judged"]), max(behind, _behind(views, number))
    for place in range(first_since(sketches, since - behind - _LONGEST_WAIT), len(sketches)):
        sketch = sketches[place]
        if _can_vote(sketch, began) and views[sketch["view"]]["judged"] <= _due(views, sketch) < now:
            count = poll(sketches, views, place, sketch["view"], within, votes)
            _judge(sketches, views, sketch, votes[:count])
            learned |= _teach(views, sketch, votes[:count])
    for view in views:
        for where in range(2):
            faded = _FADING * min(max(now - view["judged"], 0.0), _LONGEST_WAIT) if view["judged"] > -math.inf else 0.0
            view["doubt"][where] = max(view["doubt"][where] - faded, 0.0)
        view["judged"] = now
    return learned


@kernel
def heads_since(sketches: Records, views: Records, began: float, now: float, since: float) -> Integers:
    """For each judged head that began at `since` or later, a row: its place, its view, AT_SEAM or INSIDE, its pace."""
    rows, count = np.empty((len(sketches), 4), np.int64), 0
    for place in range(first_since(sketches, since), len(sketches)):
        sketch = sketches[place]
        if _can_vote(sketch, began) and sketch["head"]["t"] >= since and _due(views, sketch) < now:
            rows[count, 0], rows[count, 1], rows[count, 2] = place, sketch["view"], place_of(views, sketch)
            rows[count, 3] = TELLING if rows[count, 2] == INSIDE else _pace(sketches, views, sketch)
            count += 1
    return rows[:count]


@inner
def _can_vote(sketch: Record, began: float) -> bool:
    return bool(sketch["head_votes"] and not sketch["torn"] and sketch["head"]["t"] > began)


@inner
def _pace(sketches: Records, views: Records, sketch: Record) -> int:
    """Quick if it would have crossed soon enough to be recognised, and telling if all that lately went in would."""
    edge, head = views[sketch["view"] - 1]["end"], sketch["head"]
    least = (views[sketch["view"]]["begin"] - edge - 10.0) / (0.9 * TELLING_GAP)
    if least <= 0 or head["speed"] < least:
        return TELLING if least <= 0 else SLOW
    for place in range(first_since(sketches, head["t"] - _STANDING), first_since(sketches, sketch["end"])):
        tail = sketches[place]["tail"]
        lasts = tail["t"] - sketches[place]["head"]["t"] > GHOST
        if lasts and abs(tail["x"] - edge) < _AT_EDGE and tail["speed"] < least:
            return QUICK
    return TELLING


@inner
def _behind(views: Records, number: int) -> float:
    """By how much a view's clock lags the one before it, whose tails therefore come late."""
    return max(views[max(number - 1, 0)]["offset"][CLOCK] - views[number]["offset"][CLOCK], 0.0)


@inner
def _due(views: Records, sketch: Record) -> float:
    number, tail = sketch["view"], sketch["tail"]
    left = views[number - 1]["end"] + 20.0 - tail["x"] if number else 0.0
    wait = min(1.0 + left / max(tail["speed"], 1.0), _LONGEST_WAIT) if left > 0 else 0.0
    return sketch["end"] + wait + _behind(views, number)  # type: ignore[no-any-return]


@inner
def _judge(sketches: Records, views: Records, sketch: Record, votes: Records) -> None:
    view, where = views[sketch["view"]], place_of(views, sketch)
    across_seam, same_view, telling = 0.0, 0.0, False
    for vote in votes:
        chance = odds(vote, NO_OFFSET)
        telling |= vote["crosses"] or where == INSIDE
        across_seam += chance if vote["crosses"] else 0.0
        same_view += 0.0 if vote["crosses"] else chance
    if where == AT_SEAM and across_seam < 1 < same_view:
        where, telling = INSIDE, True
    view["heads"][where] += telling
    if telling and (where == INSIDE or _pace(sketches, views, sketch) == TELLING):
        _weigh(view, where, sketch["head"]["t"], across_seam + same_view > 1)
    elif telling and sketch["head"]["t"] > view["doubt_since"][where] + _SEARCHED:
        # A queue has reached the gap. It may be what raised the doubt, and no waiting will settle that.
        view["doubt"][where] = max(view["doubt"][where] - _UNTOLD, 0.0)


@inner
def _teach(views: Records, sketch: Record, votes: Records) -> bool:
    """Add the head's one clear vote across its seam to the evidence. Returns whether it has one.

    Votes are chosen by where the evidence points, not by the offset. That stays at nothing until a fault is plain,
    and a drift would never get so far.
    """
    view, upstream = views[sketch["view"]], views[sketch["view"] - 1]["offset"]
    if not view["known"] or sketch["head"]["t"] < view["changed"][0] or view["doubt"][AT_SEAM] > _MOST_DOUBT / 3:
        return False
    evidence, own = view["evidence"], view["offset"]
    clock, along = own[CLOCK] - upstream[CLOCK], own[ALONG] - upstream[ALONG]
    beyond = shift(evidence, clock) - along if evidence["count"] >= ENOUGH else 0.0
    best, most, total = 0, 0.0, 0.0
    for index in range(len(votes)):
        chance = odds(votes[index], (0.0, beyond, 0.0)) if votes[index]["crosses"] else 0.0
        total += chance
        if chance > most:
            best, most = index, chance
    if most <= max(1.0, _CLEAR * total) or blur_of(votes[best], 0.0) > _MOST_BLUR:
        return False
    vote = votes[best]
    ahead, aside = vote["ahead"] + along - vote["speed"] * clock, vote["aside"] + own[ACROSS] - upstream[ACROSS]
    weight = follow(evidence, ahead, aside, vote["speed"], blur_of(vote, 0.0), clock)
    add(evidence, ahead, aside, vote["speed"], blur_of(vote, 0.0), weight)
    return True


@inner
def _weigh(view: Record, where: int, time: float, matched: bool) -> None:
    """A cumulative sum of the evidence that more heads go unmatched than is usual here."""
    usual = min(max(view["unmatched"][where], _LEAST_UNMATCHED), _UNMATCHED_IF_WRONG)
    if view["doubt"][where] == 0 or time < view["doubt_since"][where]:
        view["doubt_since"][where] = time
    wrong = _UNMATCHED_IF_WRONG + 0.4 * usual
    surprise = math.log((1 - wrong) / (1 - usual) if matched else wrong / usual)
    view["doubt"][where] = min(max(view["doubt"][where] + surprise, 0.0), _MOST_DOUBT)
    view["unmatched"][where] += (1 - matched - view["unmatched"][where]) / min(view["heads"][where] + 20, _MEMORY)
