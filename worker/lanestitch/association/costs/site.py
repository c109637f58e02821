"""What one stream teaches about its site: how noisy the cameras are, and where vehicles come and go."""

import math

import numpy as np

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Record, Records

OFFSET, SIDEWAYS, SPEED, LENGTH, WIDTH, BLUR = range(6)
"""The learned spreads: between two cameras' x and y, of a speed measured over one second, and of log sizes.

The last is a factor: how much worse than the others this site's stubs and trucks are placed.
"""

ENTRY, EXIT = 0, 1

_PRIOR = (3.5, 1.0, 2.0, 0.15, 0.15, 1.0)
_FLOOR = (2.2, 0.5, 0.7, 0.05, 0.05, 0.1)
_PRIOR_LINKS = 10
_REMEMBERED = 32
_NEAR_ALONG, _NEAR_ACROSS = 100.0, 8.0

SITE = np.dtype(
    [
        ("noise", "f8", (len(_PRIOR),)),
        ("lessons", "i8", (len(_PRIOR),)),
        ("began", "f8"),
        ("extent", "f8", (2,)),  # The least and the greatest x seen.
        ("chains", "i8", (2,)),  # How many have entered, and how many have left.
        ("places", "i4", (2, _REMEMBERED, 2)),  # The x and y where the last chains entered, and where they left.
    ]
)


def new_site() -> Records:
    sites = np.zeros(1, SITE)
    sites["noise"], sites["began"], sites["extent"] = _PRIOR, math.inf, (math.inf, -math.inf)
    return sites


@inner
def learn_noise(site: Record, which: int, error: float, variance: float, share: float, model: Record) -> None:
    """Step a spread towards the Student-t maximum likelihood; `share` of `variance` is that spread's own."""
    square = error * error / variance
    score = (model["freedom"] + 1) * square / (model["freedom"] + square) - 1
    rate = max(1 / (site["lessons"][which] + _PRIOR_LINKS), model["learning_rate"])
    if model["learning_rate"] > 0:
        site["noise"][which] = max(_FLOOR[which], site["noise"][which] * math.exp(rate * share * score))
    site["lessons"][which] += 1


@inner
def learn_extent(site: Record, track: Record) -> None:
    site["began"] = min(site["began"], track["head"]["t"])
    site["extent"][0] = min(site["extent"][0], track["head"]["x"])
    site["extent"][1] = max(site["extent"][1], track["tail"]["x"])


@inner
def learn_place(site: Record, side: int, end: Record) -> None:
    """Remember where a chain entered or left."""
    place = site["places"][side, site["chains"][side] % _REMEMBERED]
    place[0], place[1] = round(end["x"]), round(end["y"])
    site["chains"][side] += 1


@inner
def usual_place(site: Record, side: int, end: Record, model: Record) -> float:
    """From 0 to 1: how usual it is for a vehicle to enter or to leave at this place."""
    # A vehicle can be hidden for its first or last few hundred feet.
    at_edge: float = 1 - (abs(end["x"] - site["extent"][side]) - _NEAR_ALONG) / model["edge_fade"]
    if at_edge >= 1:
        return 1.0
    near = 0
    for index in range(min(site["chains"][side], _REMEMBERED)):
        place = site["places"][side, index]
        near += abs(place[0] - end["x"]) < _NEAR_ALONG and abs(place[1] - end["y"]) < _NEAR_ACROSS
    return min(1.0, max(0.0, (near - 1) / 3, at_edge))
