"""Weigh every way in which the vehicles around one dark stretch may have crossed it."""

from typing import NamedTuple

import numpy as np

from lanestitch.association.darkness.evidence import chance_ahead, pair_up, space_out
from lanestitch.association.darkness.lookout import BEGIN, EDGE, END, SINCE, UNTIL
from lanestitch.association.darkness.loose_ends import LOOSE_END
from lanestitch.association.darkness.pace import Paces, lead, survey
from lanestitch.association.jit import kernel
from lanestitch.association.solver.graph import Floats, Integers, Records

_LANE_SPREAD, _NARROWEST_LANE, _MAX_LANES = 2.5, 8.5, 16


class Crossing(NamedTuple):
    """The ends are sorted by lane, and by order within it."""

    tails: Records
    heads: Records
    pairs: Records
    lanes: int
    inside: Floats
    """The chance that each tail's vehicle has not yet come out, by time alone."""


def lay_out(
    witnesses: tuple[Records, int, int],
    tails: Records,
    heads: Records,
    stretches: Floats,
    since: float,
    now: float,
    extent: Floats,
    size_noise: Floats,
) -> Crossing:
    """Put the ends from `since` to `now` in lanes and in order, and pair them."""
    lanes = _find_lanes(np.concatenate([tails["y"], heads["y"]]))
    paces = survey(*witnesses, lanes, stretches[:, BEGIN].min(), stretches[:, END].max(), since, now)
    tails, heads = (_in_order(paces, lanes, ends) for ends in (tails, heads))
    inside = _excuse(paces, tails, heads, stretches[0], stretches[-1], since, now, extent)
    return Crossing(tails, heads, pair_up(paces, tails, heads, size_noise), len(lanes), inside)


def _find_lanes(across: Floats) -> Floats:
    """The y of each lane: where the most ends are, then where the most of the rest are."""
    lanes: list[float] = []
    across = np.sort(across)
    while len(across) and len(lanes) < _MAX_LANES:
        low, high = np.searchsorted(across, (across - _LANE_SPREAD, across + _LANE_SPREAD))
        best = np.argmax(high - low)
        lanes.append(across[(low[best] + high[best] - 1) // 2])
        across = across[np.abs(across - lanes[-1]) > _NARROWEST_LANE]
    return np.sort(lanes)


def _in_order(paces: Paces, lanes: Floats, ends: Records) -> Records:
    ends["lane"] = np.abs(ends["y"][:, None] - lanes).argmin(axis=1)
    ends = ends[np.lexsort((ends["t"] - ends["x"] / 40.0, ends["lane"]))]
    ends = ends[_overtake(paces, ends)]
    space_out(paces, ends)
    return ends


@kernel
def _overtake(paces: Paces, ends: Records) -> Integers:
    """Mend a rough order: each end moves up past those of its lane that it is ahead of."""
    order = np.arange(len(ends))
    for index in range(len(ends)):
        end, place = ends[index], index
        while place and ends[order[place - 1]]["lane"] == end["lane"]:
            if lead(paces, end["lane"], ends[order[place - 1]], end, 150.0)[0] <= 0:
                break
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    return order


@kernel
def _excuse(
    paces: Paces, tails: Records, heads: Records, oldest: Floats, newest: Floats, since: float, now: float, road: Floats
) -> Floats:
    """An end may lack its other one as that is yet to come, came before `since`, or lies off the road."""
    inside, other = np.zeros(len(tails)), np.zeros(1, LOOSE_END)[0]
    for index, tail in enumerate(tails):
        other["t"], other["x"], other["speed"] = min(now, newest[UNTIL]), newest[END], tail["speed"]
        short = chance_ahead(paces, tail["lane"], tail, other)
        inside[index] = short if now < newest[UNTIL] + 2.0 else 0.0
        tail["excused"] = inside[index] + (1 - short if newest[END] > road[1] - EDGE else 0.0)
    for head in heads:
        other["t"], other["x"], other["speed"] = max(since, oldest[SINCE]), oldest[BEGIN], head["speed"]
        early = chance_ahead(paces, head["lane"], other, head)
        head["excused"] = early if since > oldest[SINCE] - 2.0 else 0.0
        head["excused"] += 1 - early if oldest[BEGIN] < road[0] + EDGE else 0.0
    return inside
