"""A stage's cameras in order along the road, each with its offset and what is known of the seam where it begins."""

import math

import numpy as np

from lanestitch.association.calibration.evidence import (
    ACROSS,
    ALONG,
    CLOCK,
    ENOUGH,
    EVIDENCE,
    TOLERANCE,
    Offset,
    estimate,
)
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Record, Records

AT_SEAM, INSIDE = 0, 1
"""Where a track can begin: a vehicle comes into view, or the camera finds it again."""

_CHANGES = 4
_EDGE = 10.0  # Feet between frames at speed: how nearly a track reaches the edge of its view.
_CRAWL = 6.0  # Feet a second.
_SEAM_LENGTH, _LONGEST_OVERLAP = 50.0, 150.0
_LEAK = 0.05  # How much a healthy camera's own word counts against a seam's.

VIEW = np.dtype(
    [
        ("camera", "f8"),  # A code for its name; 0 for a view that is known by its place.
        ("begin", "f8"),  # As the camera itself reports x.
        ("end", "f8"),
        ("found", "f8"),  # When.
        ("since", "f8"),  # When it was first seen, or else when it drifted off `settled`.
        ("settled", "f8", (3,)),
        ("offset", "f8", (3,)),
        ("changed", "f8", (_CHANGES,)),  # When its offset jumped, latest first.
        ("before", "f8", (_CHANGES, 3)),  # Its offset for the tracks that began before each.
        ("moved", "f8"),  # How far the latest jump took `begin` and `end`.
        ("known", "f8"),  # 1 once the seam's offset has been found.
        ("evidence", EVIDENCE),
        ("uncertainty", "f8"),  # Of the seam's clock, in seconds.
        ("judged", "f8"),  # Until when its heads have been.
        ("heads", "f8", (2,)),  # How many, AT_SEAM and INSIDE.
        ("unmatched", "f8", (2,)),  # The usual share of them.
        ("doubt", "f8", (2,)),  # Nats for a change.
        ("doubt_since", "f8", (2,)),
        ("next_search", "f8"),
        ("troubled", "f8", (2,)),  # From when until when its tracks may have had the wrong offset.
    ],
    align=True,
)


@inner
def offset_at(view: Record, start: float) -> Offset:
    """Of a track that began at `start`."""
    for change in range(_CHANGES - 1, -1, -1):
        if start < view["changed"][change]:
            return view["before"][change, CLOCK], view["before"][change, ALONG], view["before"][change, ACROSS]
    return view["offset"][CLOCK], view["offset"][ALONG], view["offset"][ACROSS]


@inner
def place_of(views: Records, sketch: Record) -> int:
    """AT_SEAM or INSIDE."""
    view = views[sketch["view"]]
    overlap = views[sketch["view"] - 1]["end"] - view["begin"] if sketch["view"] else 0.0
    reach = min(max(overlap, _SEAM_LENGTH), _LONGEST_OVERLAP)
    return AT_SEAM if sketch["head"]["x"] + _moved(view, sketch) < view["begin"] + reach else INSIDE


@kernel
def assign(sketches: Records, views: Records) -> None:
    """Give each track its camera's view: by name, or else the one that it fits best."""
    for sketch in sketches:
        least = second = math.inf
        sketch["view"] = sketch["other_view"] = NOBODY
        for number in range(len(views)):
            misfit = _misfit(views[number], sketch)
            if misfit < least:
                least, second, sketch["view"], sketch["other_view"] = misfit, least, number, sketch["view"]
            elif misfit < second:
                second, sketch["other_view"] = misfit, number
        sketch["torn"], sketch["at_edge"] = second < least + _EDGE / 3, least < -_EDGE / 2
        if not sketch["torn"]:
            sketch["other_view"] = _across_seam(views, sketch) if math.isfinite(least) else NOBODY


@kernel
def level(views: Records) -> None:
    """Sum the seams' offsets into each view's, so that as few views as possible change."""
    steps = np.zeros((3, len(views)))
    for number in range(1, len(views)):
        view = views[number]
        for part in range(3):
            steps[part, number] = view["offset"][part] - views[number - 1]["offset"][part]
        if view["evidence"]["count"] >= ENOUGH:
            steps[CLOCK, number], steps[ALONG, number], view["uncertainty"] = estimate(view["evidence"])
            steps[ACROSS, number] = view["evidence"]["across"]
    changes, spare = np.empty(len(views)), np.empty(len(views))
    for part in range(3):
        anchored = _summed(steps[part], TOLERANCE[part] if part != CLOCK else 0.0, changes, spare)
        anchor = 0.0
        for number in range(len(views)):
            changes[number] -= views[number]["offset"][part]
            anchor += changes[number] / anchored if number < anchored else 0.0
        usual = _usual(changes, views)
        anchor = usual if abs(usual - anchor) > TOLERANCE[part] / 10 else anchor
        for number in range(len(views)):
            views[number]["offset"][part] += changes[number] - anchor


@inner
def _moved(view: Record, sketch: Record) -> float:
    return view["moved"] if sketch["head"]["t"] < view["changed"][0] else 0.0


@inner
def _misfit(view: Record, sketch: Record) -> float:
    """How far a track sticks out of a view. Where two overlap, it is the one at whose edge it begins or ends."""
    if sketch["camera"] and sketch["camera"] == view["camera"]:
        return -math.inf
    before = view["begin"] - sketch["head"]["x"] - _moved(view, sketch)
    beyond = sketch["tail"]["x"] + _moved(view, sketch) - view["end"]
    misfit = max(before - _EDGE, 0.0) + max(beyond - _EDGE, 0.0)
    return misfit - _at_edge(before, sketch["head"]["speed"]) - _at_edge(beyond, sketch["tail"]["speed"])


@inner
def _at_edge(distance: float, speed: float) -> float:
    """A vehicle that stands near an edge has not crossed it: either camera may have lost it there."""
    return max(_EDGE - abs(distance), 0.0) * min(max(speed, 0.0) / _CRAWL, 1.0)


@inner
def _across_seam(views: Records, sketch: Record) -> int:
    """The view on the other side, if a track lies so near a seam that the edges alone may mislead."""
    for number in range(max(sketch["view"], 1), min(sketch["view"] + 2, len(views))):
        begin = views[number]["begin"]
        if sketch["head"]["x"] > begin - _SEAM_LENGTH and sketch["tail"]["x"] < begin + _LONGEST_OVERLAP:
            return number - (number == sketch["view"])  # type: ignore[no-any-return]
    return NOBODY


@inner
def _summed(steps: Floats, small: float, sums: Floats, spare: Floats) -> int:
    """Fill `sums` with the running sum of `steps`, and return how many lie before the first that is not `small`.

    A tracker's lag is a small step at every seam, which must not add up along the road. So each run of small steps
    is summed by least squares with a pull towards its own mean.
    """
    start, first_run = 0, 0
    while start < len(steps):
        stop = start + 1
        while stop < len(steps) and abs(steps[stop]) < small:
            stop += 1
        for at in range(start, stop):  # A tridiagonal system, by elimination.
            left, right = at > start, at + 1 < stop
            pivot = _LEAK + left + right - (spare[at - 1] if left else 0.0)
            pushed = (steps[at] + sums[at - 1] if left else 0.0) - (steps[at + 1] if right else 0.0)
            spare[at], sums[at] = 1 / pivot, pushed / pivot
        for at in range(stop - 2, start - 1, -1):
            sums[at] += spare[at] * sums[at + 1]
        base = sums[start - 1] + steps[start] - sums[start] if start else 0.0
        for at in range(start, stop):
            sums[at] += base
        start, first_run = stop, first_run or stop
    return first_run


@inner
def _usual(changes: Floats, views: Records) -> float:
    """Their median, in which a view that has ever jumped counts for little."""
    least, usual = math.inf, 0.0
    for candidate in changes:
        total = 0.0
        for number in range(len(views)):
            total += abs(changes[number] - candidate) * (0.1 if views[number]["changed"][0] > -math.inf else 1.0)
        if total < least - 1e-9:
            least, usual = total, candidate
    return usual
