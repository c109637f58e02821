"""Find the offset on which most votes agree, with no help from links: a large error spoils those."""

import math
from typing import NamedTuple

import numpy as np

from lanestitch.association.calibration.evidence import (
    ACROSS,
    ALONG,
    CLOCK,
    EVIDENCE,
    TOLERANCE,
    Offset,
    add,
    clear,
    estimate,
)
from lanestitch.association.calibration.votes import ALONE, NO_OFFSET, blur_of, odds
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import Floats, Record, Records

_FARTHEST: Offset = (10.0, 120.0, 26.0)
_USUAL: Offset = (1.0, 20.0, 5.0)  # Each such amount makes a fault one nat less likely,
_HANDICAP = 4.0  # and each kind of fault this many.
_LANE = 12.0
_SEEDS, _PEAKS, _ROUNDS = 500, 6, 4
_MARGIN = 6.0  # Nats by which an offset must beat every other.
_LEAD = 0.5  # And more for each head, if it would pair them anew.
_LEAST_GAIN = (0.8, 1.6)  # Nats for each head: to confirm the present offset, and to replace it.


class Found(NamedTuple):
    offset: Offset
    is_new: bool
    """Whether it pairs the heads anew."""
    speed: float
    """Of the vehicles that agree on it."""

    def readings(self) -> list[Offset]:
        """At one speed, a shift may as well be a clock."""
        clock, along, across = self.offset
        clock -= along / max(self.speed, 1.0)
        if abs(along) > TOLERANCE[ALONG] and abs(clock) < _FARTHEST[CLOCK]:
            return [self.offset, (clock, 0.0, across)]
        return [self.offset]


def search(votes: Records, at_seam: bool) -> Found | None:
    """What to add to the heads' offset. None while the votes leave it open.

    At a seam it moves the heads against the tails upstream. Inside a view it must explain heads that now have no tail.
    """
    if not len(votes):
        return None
    given = np.zeros((len(votes), 2))
    peaks = _peaks(votes, given, at_seam, np.zeros(1, EVIDENCE)).tolist()
    heads = len(set(votes["head"][votes["crosses"] == at_seam].tolist()) - set(votes["head"][given[:, 0] > 1].tolist()))
    *best, score, speed, width = max(peaks, key=lambda peak: peak[3])
    rival = max([peak[3] for peak in peaks if _differ(peak, best, speed, width)], default=0.0)
    is_new = _differ(best, [*NO_OFFSET], speed, width)
    # Any offset that keeps to the lanes explains some heads by chance. The rival shows how many.
    if score < max(rival, 0.0) + _MARGIN + is_new * _LEAD * heads or score < _LEAST_GAIN[is_new] * heads:
        return None
    return Found((best[CLOCK], best[ALONG], best[ACROSS]), is_new, speed)


def search_across(tails: Floats, heads: Floats) -> float:
    """What to add to the heads' offset across the road, by each end's y alone: for a gap in which vehicles can stop."""
    shifts = np.arange(-2 * _LANE, 2 * _LANE, 0.25)
    scores = _lane_scores(tails, heads, shifts)
    best = int(scores.argmax())
    rival = scores[abs(shifts - shifts[best]) > 2.5].max()
    is_clear = scores[best] > max(rival + _MARGIN / 2, scores[len(shifts) // 2] + _MARGIN + _LEAD * len(heads))
    # By a whole lane it may be the road that shifts.
    return float(shifts[best]) if is_clear and abs(shifts[best]) < 0.8 * _LANE else 0.0


@kernel
def fit(votes: Records) -> float:
    """In nats: how well the present offsets explain the heads."""
    total, chance = 0.0, ALONE
    for index in range(len(votes)):
        chance += odds(votes[index], NO_OFFSET)
        if index + 1 == len(votes) or votes[index + 1]["head"] != votes[index]["head"]:
            total, chance = total + math.log(chance / ALONE), ALONE
    return total


def _differ(one: list[float], other: list[float], speed: float, width: float) -> bool:
    ahead = one[ALONG] - other[ALONG] - speed * (one[CLOCK] - other[CLOCK])
    return abs(ahead) > width or abs(one[ACROSS] - other[ACROSS]) > 2.5


@kernel
def _peaks(votes: Records, given: Floats, at_seam: bool, scratch: Records) -> Floats:
    """A row for each of the best few offsets: it, its score, its votes' speed, and its width along the road."""
    seeds, count = np.zeros((_SEEDS + 2, 5)), 0
    for index in range(len(votes)):
        if not (at_seam and votes[index]["crosses"]):
            given[index, 0] = odds(votes[index], NO_OFFSET)
    for index in range(len(votes) - 1, -1, -1):
        vote = votes[index]
        if count < _SEEDS and vote["crosses"] == at_seam:
            count += _sow(seeds[count], (0.0, vote["ahead"], vote["aside"]), vote)
            count += _sow(seeds[count], (-vote["ahead"] / max(vote["speed"], 1.0), 0.0, vote["aside"]), vote)
    for seed in seeds[:count]:
        seed[3] = _score(votes, given, at_seam, (seed[0], seed[1], seed[2]))
    peaks, offset = np.zeros((_PEAKS, 6)), NO_OFFSET
    for peak in peaks:
        _climb(votes, given, at_seam, offset, scratch[0], peak)
        best = count
        seeds[best, 3] = -math.inf
        for index in range(count):
            seed = seeds[index]
            ahead = seed[ALONG] - peak[ALONG] - seed[4] * (seed[CLOCK] - peak[CLOCK])
            if abs(ahead) < peak[5] and abs(seed[ACROSS] - peak[ACROSS]) < 2.5 and seed[3] < peak[3]:
                seed[3] = -math.inf
            best = index if seed[3] > seeds[best, 3] else best
        offset, seeds[best, 3] = (seeds[best, 0], seeds[best, 1], seeds[best, 2]), -math.inf
    return peaks


@kernel
def _lane_scores(tails: Floats, heads: Floats, shifts: Floats) -> Floats:
    scores = np.zeros(len(shifts))
    for place, shift in enumerate(shifts):
        for head in heads:
            alike = 0.0
            for tail in tails:
                alike += 1 / (1 + (head - tail - shift) ** 2 / 6.0) ** 3 / len(tails)
            scores[place] += math.log(0.03 + alike)
        scores[place] -= abs(shift) / _USUAL[ACROSS]
    return scores


@inner
def _sow(seed: Floats, offset: Offset, vote: Record) -> bool:
    seed[0], seed[1], seed[2] = offset
    seed[4] = vote["speed"]
    return abs(seed[0]) < _FARTHEST[0] and abs(seed[1]) < _FARTHEST[1] and abs(seed[2]) < _FARTHEST[2]  # type: ignore[no-any-return]


@inner
def _climb(votes: Records, given: Floats, at_seam: bool, offset: Offset, evidence: Record, peak: Floats) -> None:
    """Move `offset` to the mean of the votes that agree with it, a few times over."""
    for _ in range(_ROUNDS):
        clear(evidence)
        _score(votes, given, at_seam, offset)
        for index in range(len(votes)):
            vote = votes[index]
            share = odds(vote, offset) / given[index, 1]
            if vote["crosses"] == at_seam and share > 0.01:
                add(evidence, vote["ahead"], vote["aside"], vote["speed"], blur_of(vote, offset[CLOCK]), share)
        if evidence["count"] > 0.1:
            clock, along, _ = estimate(evidence)
            offset = (clock, along, evidence["across"])
    peak[0], peak[1], peak[2] = offset
    peak[3] = _score(votes, given, at_seam, offset)
    peak[4] = -evidence["information"][1] / max(evidence["information"][2], 1e-9)
    peak[5] = 3 * math.sqrt(evidence["scatter"] + evidence["blur"])


@inner
def _score(votes: Records, given: Floats, at_seam: bool, offset: Offset) -> float:
    """In nats: how much better the heads are explained with this offset than without, less its rarity.

    The first column of `given` has the odds that hold anyway. The second gets those of each vote's head in all.
    """
    late, moved = abs(offset[0]) / _USUAL[0], abs(offset[1]) / _USUAL[1] + abs(offset[2]) / _USUAL[2]
    score, low = -late - moved - _HANDICAP * (min(3 * late, 1.0) + min(moved, 1.0)), 0
    while low < len(votes):
        high, without, gained = low, ALONE, 0.0
        while high < len(votes) and votes[high]["head"] == votes[low]["head"]:
            without += given[high, 0]
            gained += odds(votes[high], offset) if votes[high]["crosses"] == at_seam else 0.0
            high += 1
        score += math.log(1 + gained / without) if gained > 1e-3 else 0.0
        for index in range(low, high):
            given[index, 1] = without + gained
        low = high
    return score
