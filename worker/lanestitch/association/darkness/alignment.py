"""The chance of each pair, given that most vehicles leave a dark stretch in the lane and the order they entered it.

Within a lane this sums over every alignment of its two sequences, forwards and backwards. An end that an alignment
skips has left or joined the road, or belongs to a pair out of order; the lanes pass each other their beliefs about
those. How often each happens, and how well spacings are kept, is estimated along the way.
"""

import math

import numpy as np

from lanestitch.association.darkness.evidence import SPACING_SPREADS
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Record, Records

_ROUNDS = 10
_BENEFIT = 25.0  # Of the doubt, in nats.
_STUB, _ASIDE = 0.9, 0.1  # How much likelier such an end is to have no other.
_CHANGING, _LEAVING = 0.06, 0.005  # What is expected before any vehicle has crossed,
_PRIOR_VEHICLES = 15.0  # and how many vehicles that counts for.
_KEEPING = (0.2, 0.45, 0.25, 0.1)  # The share of each way to keep a spacing.
_WAYS = len(SPACING_SPREADS) + 1


@kernel
def align(tails: Records, heads: Records, pairs: Records, lanes: int) -> Floats:
    """The chance that each pair is one vehicle."""
    count = len(pairs)
    changing, leaving, joining = _CHANGING, np.full(lanes, _LEAVING), np.full(lanes, _LEAVING)
    keeping = np.empty((2, _WAYS))
    for way in range(_WAYS):
        keeping[0, way] = keeping[1, way] = _KEEPING[way]
    # The odds that each pair's tail, and its head, is free for it.
    tail_free, head_free = np.ones(count), np.ones(count)
    stray, weights, bonuses, chances = np.zeros(count), np.zeros(count), np.ones(count), np.zeros(count)
    forward, backward = np.zeros(count), np.zeros(count)
    for _ in range(_ROUNDS):
        tail_lost, head_lost = _alone(tails, leaving), _alone(heads, joining)
        tail_skips, head_skips = tail_lost.copy(), head_lost.copy()
        for index, pair in enumerate(pairs):
            stray[index] = _straying(pair, changing) * pair["like"] * pair["timely"]
            tail_skips[pair["tail"]] += stray[index] * head_free[index]
            head_skips[pair["head"]] += stray[index] * tail_free[index]
        for index, pair in enumerate(pairs):
            skips = tail_skips[pair["tail"]] * head_skips[pair["head"]]
            weights[index] = (1 - changing) * pair["like"] * pair["in_order"] / skips
            if pair["before"] != NOBODY:
                bonuses[index] = _spaced(pair, keeping) * pair["in_file"] / pair["in_order"]
        totals = _sweep(tails, len(heads), pairs, lanes, weights, bonuses, 1, forward)
        _sweep(tails, len(heads), pairs, lanes, weights, bonuses, -1, backward)

        tail_out, head_out, kept = np.ones(len(tails)), np.ones(len(heads)), np.zeros((2, _WAYS))
        for index, pair in enumerate(pairs):
            chances[index] = 0.0
            if weights[index] > 0:
                onward = backward[index] - totals[tails[pair["tail"]]["lane"]]
                chances[index] = math.exp(forward[index] + onward) / weights[index]
                tail_out[pair["tail"]] -= chances[index]
                head_out[pair["head"]] -= chances[index]
                if pair["before"] != NOBODY and chances[index] > 1e-4:
                    _tally(pair, keeping, math.exp(forward[pair["before"]] + onward) * bonuses[index], kept)
        in_order, strayed = chances.sum(), 0.0
        for index, pair in enumerate(pairs):
            tail, head = pair["tail"], pair["head"]
            for_tail = _free(tail_out[tail], tail_skips[tail], stray[index] * head_free[index])
            for_head = _free(head_out[head], head_skips[head], stray[index] * tail_free[index])
            odds = stray[index] * for_tail * for_head
            chances[index] += odds / (1 + odds)
            strayed += odds / (1 + odds)
            tail_free[index] = math.sqrt(tail_free[index] * for_tail)
            head_free[index] = math.sqrt(head_free[index] * for_head)
        changing = min((strayed + _PRIOR_VEHICLES * _CHANGING) / (strayed + in_order + _PRIOR_VEHICLES), 0.7)
        _learn_losses(tails, tail_out, tail_skips, leaving)
        _learn_losses(heads, head_out, head_skips, joining)
        for queued in range(2):
            for way in range(_WAYS):
                seen = kept[queued].sum() + _PRIOR_VEHICLES
                keeping[queued, way] = (kept[queued, way] + _PRIOR_VEHICLES * _KEEPING[way]) / seen
    # If the two sides fit far worse than any two streams would, they are not one stream.
    fit = totals.sum()
    for skips in tail_skips, head_skips:
        for skip in skips:
            fit += math.log(skip)
    chances /= 1 + math.exp(min(-(fit + _BENEFIT) / 3, 50.0))
    return chances


@kernel
def _sweep(
    tails: Records, heads: int, pairs: Records, lanes: int, weights: Floats, bonuses: Floats, step: int, sums: Floats
) -> Floats:
    """Fill `sums` with the log weight of all alignments up to and with each pair. Returns each lane's total."""
    totals, reached, added = np.zeros(lanes), np.ones(heads), np.zeros(heads)
    index, lane = 0 if step > 0 else len(pairs) - 1, NOBODY
    while 0 <= index < len(pairs):
        row = pairs[index]["tail"]
        if tails[row]["lane"] != lane:
            lane, reached[:] = tails[row]["lane"], 1.0
        # `reached` is the weight of what lies before each head, as a share of the lane's total so far.
        total = 1.0
        while 0 <= index < len(pairs) and pairs[index]["tail"] == row:
            pair, sums[index] = pairs[index], -math.inf
            if weights[index] > 0:
                ways, neighbour = reached[pair["head"]], pair["before"] if step > 0 else pair["after"]
                if neighbour != NOBODY:
                    ways += (bonuses[max(index, neighbour)] - 1) * math.exp(sums[neighbour] - totals[lane])
                added[pair["head"]] = max(ways * weights[index], 1e-300)
                sums[index] = math.log(added[pair["head"]]) + totals[lane]
                total += added[pair["head"]]
            index += step
        running, share = 0.0, 1 / total
        for place in range(heads):
            head = place if step > 0 else heads - 1 - place
            reached[head] = max((reached[head] + running) * share, 1e-250)
            running, added[head] = running + added[head], 0.0
        totals[lane] += math.log(total)
    return totals


@kernel
def _alone(ends: Records, rates: Floats) -> Floats:
    """The weight of each end's having no other end here."""
    weights = np.empty(len(ends))
    for index, end in enumerate(ends):
        weights[index] = rates[end["lane"]] + end["excused"] + _ghostly(end) + _ASIDE * end["aside"]
    return weights


@inner
def _ghostly(end: Record) -> float:
    return _STUB * math.exp(min(0.5 * (19.0 - end["worth"]), 3.0))


@inner
def _straying(pair: Record, changing: float) -> float:
    """The chance of passing out of order, and this far across the road."""
    twice = 0.002 + changing * changing / 2
    if pair["in_file"] > 0 or pair["sideways"] > 18.0:
        return twice
    return changing / 2 + 0.7 * math.exp(-0.5 * (pair["sideways"] / 4.0) ** 2)


@inner
def _spaced(pair: Record, keeping: Floats) -> float:
    total = 0.0
    for way in range(_WAYS):
        total += keeping[int(pair["queued"]), way] * pair["spaced"][way]
    return total


@inner
def _tally(pair: Record, keeping: Floats, chance: float, kept: Floats) -> None:
    queued, share = int(pair["queued"]), chance / _spaced(pair, keeping)
    for way in range(_WAYS):
        kept[queued, way] += share * keeping[queued, way] * pair["spaced"][way]


@inner
def _free(out_of_order: float, skip: float, own: float) -> float:
    """The weight of all that leaves an end out, over that of all that gives it another fate than this pair."""
    out = min(max(out_of_order, 1e-12), 1.0)
    return out / max(skip - out * own, 1e-12)


@inner
def _learn_losses(ends: Records, out_of_order: Floats, skips: Floats, rates: Floats) -> None:
    """The share of each lane's vehicles that take a ramp in the dark."""
    for lane in range(len(rates)):
        lost, count = _PRIOR_VEHICLES * _LEAVING, _PRIOR_VEHICLES
        for index in range(len(ends)):
            if ends[index]["lane"] == lane and ends[index]["excused"] < 0.1 and _ghostly(ends[index]) < 0.01:
                lost += max(out_of_order[index], 0.0) * rates[lane] / skips[index]
                count += 1
        rates[lane] = lost / count
