"""Let held tracks through in order of true time, each with its offset; and doubt links made with the wrong one."""

import math

import numpy as np

from lanestitch.association.calibration.evidence import ACROSS, ALONG, CLOCK, TOLERANCE
from lanestitch.association.calibration.sketches import first_since
from lanestitch.association.calibration.views import offset_at
from lanestitch.association.calibration.votes import NO_OFFSET, odds, poll
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Integers, Record, Records

_SHORT_GAP = 3.0  # Seconds. The cost of a longer one allows for a large error anyway.
_TELLING_ASIDE = 1.5  # Feet across the road between two cameras, from which a track's y says whose it is.
_LANE_TRACKS, _LANE_MEMORY = 40, 60.0
_AROUND_CHANGE = 1.5  # Seconds within which the time of a change is known.


@kernel
def stamp(
    sketches: Records, views: Records, since: float, within: bool, votes: Records, held: int
) -> tuple[Integers, Floats]:
    """The places of the `held` tracks, which end at `since` or later, and when each ends on the foremost clock."""
    places, ends = np.empty(held, np.int64), np.empty(held)
    count, foremost, latest = 0, -math.inf, np.full(len(views), -math.inf)
    for view in views:
        foremost = max(foremost, view["offset"][CLOCK])
    for place in range(first_since(sketches, since), len(sketches)):
        sketch = sketches[place]
        if sketch["node"] != NOBODY:
            continue
        number, offset, end = sketch["view"], NO_OFFSET, sketch["end"]
        if number != NOBODY:
            if sketch["other_view"] != NOBODY:
                fit = 1.0 + _fit(sketches, views, place, number, within, votes)
                fit *= 1.5 if sketch["torn"] else 15.0 if sketch["at_edge"] else 2.0
                other = sketch["other_view"]
                if abs(views[number]["offset"][ACROSS] - views[other]["offset"][ACROSS]) > _TELLING_ASIDE:
                    fit *= _in_lane(sketches, views, place, number) / _in_lane(sketches, views, place, other)
                if 0.5 + _fit(sketches, views, place, other, within, votes) > fit:
                    number = other
            offset = offset_at(views[number], sketch["head"]["t"])
            # One camera's tracks keep their order, even when its clock jumps.
            end = latest[number] = max(latest[number], end + (foremost - offset[CLOCK]))
        sketch["offset"][0], sketch["offset"][1], sketch["offset"][2] = offset
        places[count], ends[count] = place, end
        count += 1
    return places[:count], ends[:count]


@kernel
def unfounded(sketches: Records, views: Records, first: int, links: Integers) -> Integers:
    """Of these rows of a tail's node and a head's, the heads whose link rests on an offset that may be wrong."""
    places, heads, count = np.empty(len(sketches), np.int64), np.empty(len(links), np.int64), 0
    for place in range(len(sketches)):
        if sketches[place]["node"] != NOBODY:
            places[sketches[place]["node"] - first] = place
    for link in links:
        head = sketches[places[link[1] - first]]
        heads[count] = link[1]
        count += _is_unfounded(views, sketches[places[link[0] - first]] if link[0] >= first else head, head)
    return heads[:count]


@kernel
def forget(sketches: Records, before: int, count: int) -> None:
    """Move the sketches of nodes `before` that one, `count` in all, to the front, and keep the order of the others."""
    place, left = 0, count
    while left:
        left -= NOBODY < sketches[place]["node"] < before
        place += 1
    rows = sketches[:place].view(np.uint8).reshape(place, -1)
    free = place
    for at in range(place - 1, -1, -1):
        if not NOBODY < sketches[at]["node"] < before:
            free -= 1
            for byte in range(rows.shape[1]):
                rows[free, byte] = rows[at, byte]


@inner
def _fit(sketches: Records, views: Records, place: int, number: int, within: bool, votes: Records) -> float:
    total = 0.0
    for vote in votes[: poll(sketches, views, place, number, within, votes)]:
        total += odds(vote, NO_OFFSET)
    return total


@inner
def _in_lane(sketches: Records, views: Records, place: int, number: int) -> float:
    """How well a track keeps to the lanes as this view's own recent tracks show them."""
    head, alike, count = sketches[place]["head"], 0.5, 3
    own = offset_at(views[number], head["t"])[ACROSS]
    for other in range(place - 1, first_since(sketches, sketches[place]["end"] - _LANE_MEMORY) - 1, -1):
        earlier = sketches[other]
        if earlier["view"] == number and earlier["other_view"] == NOBODY:
            is_past = earlier["head"]["x"] + earlier["tail"]["x"] > 2 * head["x"]
            y = earlier["head"]["y"] if is_past else earlier["tail"]["y"]
            aside = head["y"] - own - y + offset_at(views[number], earlier["head"]["t"])[ACROSS]
            alike, count = alike + 1 / (1 + aside * aside / 6.0) ** 3, count + 1
            if count == _LANE_TRACKS:
                break
    return alike / count


@inner
def _is_unfounded(views: Records, tail: Record, head: Record) -> bool:
    view, upstream, start = views[head["view"]], views[tail["view"]], head["head"]["t"]
    crosses = head["view"] != tail["view"]
    if crosses and start - tail["tail"]["t"] < _SHORT_GAP and view["troubled"][0] <= start <= view["troubled"][1]:
        return True
    if min(abs(start - view["changed"][0]), abs(tail["head"]["t"] - upstream["changed"][0])) < _AROUND_CHANGE:
        return True
    clock, along, across = _since_learned(view, head)
    other = _since_learned(upstream, tail)
    ahead = along - other[ALONG] - head["head"]["speed"] * (clock - other[CLOCK])
    return bool(abs(ahead) > TOLERANCE[ALONG] or abs(across - other[ACROSS]) > TOLERANCE[ACROSS])


@inner
def _since_learned(view: Record, sketch: Record) -> tuple[float, float, float]:
    known, used = offset_at(view, sketch["head"]["t"]), sketch["offset"]
    return known[0] - used[0], known[1] - used[1], known[2] - used[2]
