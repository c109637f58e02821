"""What the vehicles that cross one seam say of the offset between its two cameras.

An offset is what a camera reports less the truth: seconds of clock, and feet along and across the road. A vehicle at
speed v is seen `along - v * clock` too far ahead, so only a mix of speeds tells a clock from a shift.
"""

import math

import numpy as np

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Record

Offset = tuple[float, float, float]
CLOCK, ALONG, ACROSS = range(3)

TOLERANCE: Offset = (0.1, 10.0, 3.0)
"""Cameras that agree as well as this are healthy."""

EVIDENCE = np.dtype(
    [
        ("count", "f8"),
        ("information", "f8", (3,)),  # On the clock, on both, and on along: an inverse covariance.
        ("pull", "f8", (2,)),  # That matrix times the estimate.
        ("across", "f8"),
        ("scatter", "f8"),  # The variance along the road of a vote with no gap.
        ("blur", "f8"),  # What gaps add to it, on average.
        ("lean", "f8", (2,)),  # The recent votes' mean error along and across, in standard deviations.
    ]
)

ENOUGH = 4.0
"""Votes from which evidence counts."""
FREEDOM = 5.0
_FIRST_SCATTER, _LEAST_SCATTER, _MOST_SCATTER = 4.0, 1.0, 36.0
_MEMORY = 100.0  # Votes.
_WANDER, _DRIFT = (2e-4, 0.01), (0.02, 0.7)  # From one vote to the next: usually, and while the votes lean one way.
_LEANING = 0.75
_EXPLANATIONS = ((1e-4, 3.5, 0.0), (1e-4, 30.0, 3.0), (1.5, 3.5, 3.0), (1.5, 30.0, 4.0))
"""Healthy, knocked, a bad clock, and both: the prior spreads of clock and along, and a handicap in nats."""


def is_fault(offset: Offset) -> bool:
    return any(abs(part) > most for part, most in zip(offset, TOLERANCE, strict=True))


@inner
def clear(evidence: Record) -> None:
    evidence["count"] = evidence["across"] = evidence["blur"] = 0.0
    evidence["information"][0] = evidence["information"][1] = evidence["information"][2] = 0.0
    evidence["pull"][0] = evidence["pull"][1] = evidence["lean"][0] = evidence["lean"][1] = 0.0
    evidence["scatter"] = _FIRST_SCATTER


@inner
def add(evidence: Record, ahead: float, aside: float, speed: float, blur: float, weight: float) -> None:
    """One vehicle, which the downstream camera saw so far `ahead` and `aside`."""
    information, pull, precision = evidence["information"], evidence["pull"], weight / (evidence["scatter"] + blur)
    information[0] += precision * speed * speed
    information[1] -= precision * speed
    information[2] += precision
    pull[0] -= precision * speed * ahead
    pull[1] += precision * ahead
    evidence["count"] = min(evidence["count"] + weight, _MEMORY)
    share = weight / max(evidence["count"], 1e-9)
    evidence["across"] += share * (aside - evidence["across"])
    evidence["blur"] += (blur - evidence["blur"]) * max(precision / max(information[2], 1e-12), 0.0)


@inner
def shift(evidence: Record, clock: float) -> float:
    """Along the road, as the votes alone have it, given the seam's `clock`."""
    return (evidence["pull"][1] - clock * evidence["information"][1]) / evidence["information"][2]  # type: ignore[no-any-return]


@inner
def follow(evidence: Record, ahead: float, aside: float, speed: float, blur: float, clock: float) -> float:
    """Age the evidence by one vote, given the seam's `clock`, and give the weight that the vote deserves."""
    lean, information = evidence["lean"], evidence["information"]
    if evidence["count"] < 2:
        return 1.0
    expected = shift(evidence, clock) - clock * speed
    error, aside = (ahead - expected) / math.sqrt(evidence["scatter"] + blur), aside - evidence["across"]
    weight = min(1.0, (FREEDOM + 1) / (FREEDOM + error * error))
    lean[0] += 0.1 * (min(max(error, -2.0), 2.0) - lean[0])
    lean[1] += 0.1 * (min(max(aside, -2.0), 2.0) - lean[1])
    if blur < evidence["scatter"]:
        scatter = evidence["scatter"] * (1 + (weight * error * error - 0.85) / (10 + evidence["count"]))
        evidence["scatter"] = min(max(scatter, _LEAST_SCATTER), _MOST_SCATTER)
    if abs(lean[1]) > _LEANING:
        evidence["count"] = min(evidence["count"], 10.0)
    clock, along = _DRIFT if abs(lean[0]) > _LEANING else _WANDER
    known = _loosened((information[0], information[1], information[2], *_pull(evidence)), clock, 0.0)
    information[0], information[1], information[2], evidence["pull"][0], evidence["pull"][1] = _loosened(
        known, 0.0, along
    )
    return weight


@inner
def estimate(evidence: Record) -> tuple[float, float, float]:
    """The clock and the shift along the road, by the simplest explanation that fits, and the clock's uncertainty."""
    information = evidence["information"]
    if information[2] <= 0:
        return 0.0, 0.0, math.inf
    # Some errors do not average out. Noise in a measured speed feigns a clock, and a long gap a shift.
    speed = -information[1] / information[2]
    feigned = 0.015 + 0.015 * math.sqrt(evidence["blur"])
    feigned += (1 + evidence["scatter"] / 2) / max(information[0] / information[2] - speed * speed, 0.1)
    known = _loosened((information[0], information[1], information[2], *_pull(evidence)), feigned, feigned * speed)
    on_clock, on_both, on_along, to_clock, to_along = _loosened(known, 0.0, 1.2 * math.sqrt(evidence["blur"]))
    best, found, uncertainty = -math.inf, (0.0, 0.0), math.inf
    for clock_spread, along_spread, handicap in _EXPLANATIONS:
        firm_clock, firm_along = on_clock + 1 / clock_spread**2, on_along + 1 / along_spread**2
        determinant = firm_clock * firm_along - on_both * on_both
        clock = (firm_along * to_clock - on_both * to_along) / determinant
        along = (firm_clock * to_along - on_both * to_clock) / determinant
        fit = (clock * to_clock + along * to_along - math.log(determinant)) / 2
        fit -= math.log(clock_spread * along_spread) + handicap
        if fit > best:
            best, found = fit, (round(clock * 1000) / 1000, along)
        uncertainty = math.sqrt(firm_along / determinant)
    return found[0], found[1], uncertainty


@inner
def _pull(evidence: Record) -> tuple[float, float]:
    return evidence["pull"][0], evidence["pull"][1]


_Known = tuple[float, float, float, float, float]


@inner
def _loosened(known: _Known, clock: float, along: float) -> _Known:
    """Information and pull after the offset has taken a random step with this spread, in this direction."""
    on_clock, on_both, on_along, to_clock, to_along = known
    first, second = on_clock * clock + on_both * along, on_both * clock + on_along * along
    damping = 1 / (1 + first * clock + second * along)
    pulled = damping * (to_clock * clock + to_along * along)
    return (
        on_clock - damping * first * first,
        on_both - damping * first * second,
        on_along - damping * second * second,
        to_clock - first * pulled,
        to_along - second * pulled,
    )
