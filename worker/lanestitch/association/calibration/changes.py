"""Once an offset is seen to have jumped: which cameras jumped, and when.

A seam cannot tell which of its sides moved. The seams further on can, and so can the vehicles that a camera lost
before the jump and found again after it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lanestitch.association.calibration.evidence import Offset
from lanestitch.association.calibration.votes import ALONE, odds
from lanestitch.association.jit import kernel
from lanestitch.association.solver.graph import Floats, Records

_EACH_VIEW = 0.3  # Nats: fewer cameras are likelier to have jumped than more.
_LEAST_GAIN = 15.0
_MOST_TIMES = 300


class Change(NamedTuple):
    first: int
    last: int
    """The views that jumped."""
    time: float
    """Tracks that began at this time or later have the new offset."""
    jump: Offset


def locate(sketches: Records, votes: Records, view: int, jumps: Sequence[Offset], guess: float) -> Change | None:
    """The likeliest change by which `view` gained one of `jumps` on the one before it, at about the time `guess`."""
    found = [each for jump in jumps for each in _sides(sketches, votes, view, jump, guess)]
    gain, change = max(found, default=(0.0, None), key=lambda each: each[0])
    return change if gain >= _LEAST_GAIN else None


def _sides(sketches: Records, votes: Records, view: int, jump: Offset, guess: float) -> Iterator[tuple[float, Change]]:
    """The best change on either side of the seam, with its gain in nats."""
    pairs = np.empty((len(votes), 8))
    pairs = pairs[: _weigh(sketches, votes, jump, pairs)]
    views, backwards = int(pairs[:, 1].max(initial=view)) + 1, (-jump[0], -jump[1], -jump[2])
    starts = np.unique(pairs[:, [2, 4]])
    times = np.concatenate((starts[:1], (starts[1:] + starts[:-1]) / 2))
    times = np.sort(times[np.argsort(abs(times - guess), kind="stable")[: 8 * _MOST_TIMES]])
    for way, start in (1, view), (-1, view - 1):
        if start >= 0 and len(times):
            gain, first, last, time = _climb(pairs, way, views, start, guess, times)
            yield gain, Change(first, last, time, jump if way > 0 else backwards)


def _climb(
    pairs: Floats, way: int, views: int, start: int, time: float, times: Floats
) -> tuple[float, int, int, float]:
    def gain(first: int, last: int, time: float) -> float:
        return _fit(pairs, way, first, last, time) - unchanged - _EACH_VIEW * (last + 1 - first)

    first = last = start
    unchanged, stride = _fit(pairs, way, 0, -1, 0.0), 1 + len(times) // _MOST_TIMES
    for _ in range(3):
        last = max(range(start, views), key=lambda last: gain(first, last, time))
        first = max(range(start, -1, -1), key=lambda first: gain(first, last, time))
        near = stride * int(np.argmax([gain(first, last, time) for time in times[::stride].tolist()]))
        close = times[max(near - 3 * stride, 0) : near + 6 * stride].tolist()
        gains = [gain(first, last, time) for time in close]
        best = [time for time, each in zip(close, gains, strict=True) if each > max(gains) - 0.5]
        time = best[len(best) // 2]
    return gain(first, last, time), first, last, time


@kernel
def _weigh(sketches: Records, votes: Records, jump: Offset, pairs: Floats) -> int:
    """A row for each vote that could matter: its head; the view and the start of the head's track and of the tail's;
    and its odds were the head's offset less by `jump`, the same, and greater."""
    count = 0
    for vote in votes:
        row, head, tail = pairs[count], sketches[vote["head"]], sketches[vote["tail"]]
        row[0], row[1], row[2] = vote["head"], head["view"], head["head"]["t"]
        row[3], row[4] = tail["view"], tail["head"]["t"]
        for way in range(-1, 2):
            row[6 + way] = odds(vote, (way * jump[0], way * jump[1], way * jump[2]))
        count += row[5] + row[6] + row[7] > ALONE / 5
    return count


@kernel
def _fit(pairs: Floats, way: int, first: int, last: int, time: float) -> float:
    total, chance = 0.0, ALONE
    for index in range(len(pairs)):
        row = pairs[index]
        head_moved = first <= row[1] <= last and row[2] >= time
        tail_moved = first <= row[3] <= last and row[4] >= time
        chance += row[6 + way * (int(head_moved) - int(tail_moved))]
        if index + 1 == len(pairs) or pairs[index + 1, 0] != row[0]:
            total, chance = total + math.log(chance), ALONE
    return total
