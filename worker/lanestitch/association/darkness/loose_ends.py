"""The tails that vanish into a dark stretch and the heads that come out of it, each with its chain's size."""

import math

import numpy as np

from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.tracks import is_stub
from lanestitch.association.darkness.lookout import BEGIN, EDGE, END, GLIMPSE, SINCE, UNTIL, carries_on, goes_on
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import ENTER, NOBODY, Floats, Record, Records, at

LOOSE_END = np.dtype(
    [
        ("node", "i8"),
        ("t", "f8"),
        ("x", "f8"),
        ("y", "f8"),  # Where it is bound, or where it came from, if it moves across the road.
        ("speed", "f8"),
        ("size", "f8", (2,)),
        ("weight", "f8"),
        ("kind", "i8"),
        ("worth", "f8"),  # In nats, how sure it is that its chain is no ghost.
        ("ghost", "?"),  # It is a stub in the midst of the dark.
        ("aside", "?"),  # It is not at the edge of the dark.
        ("lane", "i8"),
        ("spacing", "f8"),  # From the end before it in its lane, in feet of a standing queue; NaN for the first.
        ("excused", "f8"),  # The chance that its other end lies beyond what is known.
    ]
)

LINGERING = 20.0
"""For how many seconds before and after the darkness an end near it may belong to it."""

_NEAR = 300.0
_STUB = 2.5
_SIZE_MEMORY = 12


@kernel
def gather(
    nodes: Records, tracks: Records, first: int, end: int, stretches: Floats, since: float, now: float
) -> tuple[Records, Records]:
    """The tails and the heads from `since` to `now` that have no link, or only one through the dark."""
    tails, heads = np.zeros(end - first, LOOSE_END), np.zeros(end - first, LOOSE_END)
    vanished = appeared = 0
    for number in range(first, end):
        track = at(tracks, number)
        if since <= track["tail"]["t"] <= now and _vanishes(nodes, tracks, first, number, stretches):
            _describe(nodes, tracks, first, number, stretches, True, tails[vanished])
            vanished += 1
        if since <= track["head"]["t"] <= now and _appears(nodes, tracks, first, number, stretches):
            _describe(nodes, tracks, first, number, stretches, False, heads[appeared])
            appeared += 1
    return tails[:vanished], heads[:appeared]


@kernel
def hold(
    nodes: Records,
    tracks: Records,
    first: int,
    end: int,
    stretches: Floats,
    cleared: float,
    decided: float,
    held: Records,
) -> None:
    """Mark in the ring `held` the heads from `decided` on, and the tails from `cleared` on that are not taken."""
    for number in range(first, end):
        node, track = at(nodes, number), at(tracks, number)
        if track["released"]:
            continue
        if track["head"]["t"] >= decided and _appears(nodes, tracks, first, number, stretches):
            held[number & (len(held) - 1)] = True
            if node["choice"] >= first:
                held[node["choice"] & (len(held) - 1)] = True
        taken = node["taker"] not in (NOBODY, number) and at(tracks, node["taker"])["head"]["t"] < decided
        if track["tail"]["t"] >= cleared and not taken and _vanishes(nodes, tracks, first, number, stretches):
            held[number & (len(held) - 1)] = True


@inner
def _vanishes(nodes: Records, tracks: Records, first: int, number: int, stretches: Floats) -> bool:
    track, taker = at(tracks, number), at(nodes, number)["taker"]
    tail = track["tail"]
    if track["host"] != NOBODY or track["continues"]:
        return False
    if taker not in (NOBODY, number):
        return _is_through(nodes, tracks, first, number, taker, stretches)
    for row in range(len(stretches)):
        begin, stop, since, until = _bounds(stretches, row)
        near = begin - _NEAR < tail["x"] < stop + (EDGE / 2 if tail["t"] < since + 1.0 else -EDGE)
        if near and since - LINGERING < tail["t"] < until:
            return True
    return False


@inner
def _appears(nodes: Records, tracks: Records, first: int, number: int, stretches: Floats) -> bool:
    track, choice = at(tracks, number), at(nodes, number)["choice"]
    head = track["head"]
    if track["host"] != NOBODY or track["continued"]:
        return False
    if choice not in (ENTER, number):
        return choice >= first and _is_through(nodes, tracks, first, choice, number, stretches)
    for row in range(len(stretches)):
        begin, stop, since, until = _bounds(stretches, row)
        near = begin + (-EDGE / 2 if head["t"] > until - 1.0 else EDGE) < head["x"] < stop + _NEAR
        if near and since < head["t"] < until + LINGERING:
            return True
    return False


@inner
def _is_through(nodes: Records, tracks: Records, first: int, earlier: int, later: int, stretches: Floats) -> bool:
    """Whether a link passes through the dark, and is more than a step to or from a glimpse within it."""
    tail, head = at(tracks, earlier)["tail"], at(tracks, later)["head"]
    if head["t"] - tail["t"] < GLIMPSE:
        if _is_deep(tail, stretches) and (
            carries_on(nodes, tracks, first, earlier, GLIMPSE) or not is_stub(at(tracks, earlier))
        ):
            return False
        if _is_deep(head, stretches) and (goes_on(nodes, tracks, later, GLIMPSE) or not is_stub(at(tracks, later))):
            return False
    for row in range(len(stretches)):
        begin, stop, since, until = _bounds(stretches, row)
        margin = -EDGE if tail["t"] < since + 1.0 and head["t"] > until - 1.0 else EDGE
        meanwhile = tail["t"] < until - 0.5 and head["t"] > max(since + 0.5, tail["t"] + 1.0)
        if meanwhile and tail["x"] < stop - margin and head["x"] > begin + margin:
            return True
    return False


@inner
def _is_deep(end: Record, stretches: Floats) -> bool:
    deep = False
    for row in range(len(stretches)):
        begin, stop, since, until = _bounds(stretches, row)
        deep |= begin + EDGE < end["x"] < stop - EDGE and since + 1.0 < end["t"] < until - 1.0
    return deep


@inner
def _describe(
    nodes: Records, tracks: Records, first: int, number: int, stretches: Floats, is_tail: bool, loose: Record
) -> None:
    track = at(tracks, number)
    end = track["tail"] if is_tail else track["head"]
    loose["node"], loose["t"], loose["x"], loose["speed"] = number, end["t"], end["x"], end["speed"]
    sideways = end["drift"] * min(end["span"], 1.0) if abs(end["drift"]) > 1.0 else 0.0
    loose["y"] = end["y"] + (1 if is_tail else -1) * min(max(sideways, -4.0), 4.0)
    loose["kind"] = track["kind"]
    seen = worth = weight = length = width = 0.0
    for _ in range(_SIZE_MEMORY):
        node, member = at(nodes, number), at(tracks, number)
        seen += member["tail"]["t"] - member["head"]["t"]
        worth -= node["include"] / NAT
        if not math.isnan(member["size"][0]):
            weight += member["weight"]
            length += member["weight"] * member["size"][0]
            width += member["weight"] * member["size"][1]
        other = node["choice"] if is_tail else node["taker"]
        if other < first or other == number:
            break
        earlier, later = (other, number) if is_tail else (number, other)
        far = at(tracks, later)["head"]["t"] - at(tracks, earlier)["tail"]["t"] > 8.0
        if not at(tracks, later)["continued"] and (far or _is_through(nodes, tracks, first, earlier, later, stretches)):
            break
        number = other
    loose["size"][0], loose["size"][1], loose["weight"] = length / weight, width / weight, weight
    loose["worth"], loose["ghost"], loose["aside"] = worth, seen < _STUB and _is_deep(end, stretches), True
    for row in range(len(stretches)):
        begin, stop, since, until = _bounds(stretches, row)
        loose["aside"] &= not (begin - EDGE < end["x"] < stop + EDGE and since - 1 < end["t"] < until + 1)


@inner
def _bounds(stretches: Floats, row: int) -> tuple[float, float, float, float]:
    return stretches[row, BEGIN], stretches[row, END], stretches[row, SINCE], stretches[row, UNTIL]
