"""Higher Order Tracking Accuracy (Luiten and others, 2021), by the overlap of footprints ten times a second."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lanestitch.association.solver.graph import Floats, Integers
from lanestitch.errors import LanestitchError
from lanestitch.lab.evaluation.pairing import best_pairs
from lanestitch.lab.truth.known import Motion
from lanestitch.stream.records.public import Trajectory
from lanestitch.stream.records.settings import FEET_PER_UNIT

_RATE = 10
_THRESHOLDS = np.linspace(0.05, 0.95, 19)
_CAR = (15.0, 6.0)  # Feet, for a track that has no size.
_STANDING = 10.0  # Feet. A vehicle that moves less shows no direction.
_MOST_FRAMES = 100_000_000
_AT_ONCE = 100_000  # True boxes.
_GAIN_UNIT = 1e8

_BOX = np.dtype([("moment", "i8"), ("owner", "i8"), ("low", "f8", (2,)), ("high", "f8", (2,))])
"""A moment is a frame of one direction. The corners have x and y."""


@dataclass(frozen=True)
class Hota:
    """Each is a mean over the overlaps, from 0.05 to 0.95, that count as a match."""

    hota: float
    deta: float
    """Detection: matches, as a share of matches, misses and false boxes."""
    assa: float
    """Association: the mean, over matches, of how much of their two tracks is matched to each other."""


class Footprints:
    """Holds the true vehicles' boxes, and takes trajectories one at a time."""

    def __init__(self, vehicles: Collection[Motion], units: str) -> None:
        self._feet = FEET_PER_UNIT[units]
        vehicles = [vehicle for vehicle in vehicles if len(vehicle.timestamp)]
        spans = [_frames(vehicle) for vehicle in vehicles]
        if sum(map(len, spans)) > _MOST_FRAMES:
            raise LanestitchError("the true motion lasts too long to score: are its times in seconds?")
        self._filmed = min((span.start for span in spans), default=0), max((span.stop for span in spans), default=0)
        self._true = [
            self._boxes(vehicle, direction, number)
            for number, (vehicle, direction) in enumerate(zip(vehicles, self._directions(vehicles), strict=True))
        ]
        self._found: list[NDArray[np.void]] = []
        self._found_lives: list[int] = []

    def add(self, trajectory: Trajectory) -> None:
        if len(trajectory.timestamp):
            self._found.append(self._boxes(trajectory, trajectory.direction, len(self._found)))
            self._found_lives.append(len(_frames(trajectory)))

    def result(self) -> Hota | None:
        true_lives, found_lives = np.array([*map(len, self._true)]), np.array(self._found_lives)
        if not (true_lives.sum() and self._found):
            return None
        true, found = np.concatenate(self._true), np.concatenate(self._found)
        mine, theirs, overlap = _overlaps(true, found)
        couples, couple = np.unique(
            true["owner"][mine] * len(found_lives) + found["owner"][theirs], return_inverse=True
        )
        lives = true_lives[couples // len(found_lives)] + found_lives[couples % len(found_lives)]
        # Where boxes compete in a frame, the pair whose tracks agree better over their whole lives is preferred.
        rivalry = np.bincount(mine, overlap)[mine] + np.bincount(theirs, overlap)[theirs] - overlap
        agreement = np.bincount(couple, overlap / rivalry)
        gains = (agreement / (lives - agreement))[couple] * overlap
        matched = best_pairs(mine, theirs, np.ceil(gains * _GAIN_UNIT).astype(np.int64))
        couple, overlap, boxes = couple[matched], overlap[matched], true_lives.sum() + found_lives.sum()
        figures = []
        for threshold in _THRESHOLDS:
            hits = np.bincount(couple[overlap >= threshold - 1e-12], minlength=len(couples))
            detection = hits.sum() / (boxes - hits.sum())
            association = hits @ (hits / (lives - hits)) / max(hits.sum(), 1)
            figures.append((math.sqrt(detection * association), detection, association))
        return Hota(*np.mean(figures, axis=0).tolist())

    def _directions(self, vehicles: list[Motion]) -> list[int]:
        """One that stands faces the way of the traffic nearest to it across the road."""
        way = np.array([vehicle.x_position[-1] - vehicle.x_position[0] for vehicle in vehicles])
        y, moves = np.array([vehicle.y_position.mean() for vehicle in vehicles]), abs(way) * self._feet > _STANDING
        for number in np.flatnonzero(~moves) if moves.any() else ():
            way[number] = way[moves][abs(y[moves] - y[number]).argmin()]
        return [1 if each >= 0 else -1 for each in way]

    def _boxes(self, track: Motion | Trajectory, direction: int, owner: int) -> NDArray[np.void]:
        """Only while the truth lasts: a wrong clock may put years between two samples."""
        own = _frames(track)
        frames = np.arange(max(own.start, self._filmed[0]), min(own.stop, self._filmed[1]))
        rear, y = (np.interp(frames, track.timestamp * _RATE, side) for side in (track.x_position, track.y_position))
        length, width = track.length or _CAR[0] / self._feet, track.width or _CAR[1] / self._feet
        boxes = np.empty(len(frames), _BOX)
        boxes["moment"], boxes["owner"] = 2 * frames + (direction > 0), owner
        boxes["low"] = np.stack((rear + min(direction, 0) * length, y - width / 2), axis=1)
        boxes["high"] = boxes["low"] + (length, width)
        return boxes


def _frames(track: Motion | Trajectory) -> range:
    first, last = track.timestamp[[0, -1]] * _RATE
    return range(math.ceil(first - 1e-3), math.floor(last + 1e-3) + 1)


def _overlaps(true: NDArray[np.void], found: NDArray[np.void]) -> tuple[Integers, Integers, Floats]:
    """Each true box and found box that share ground at one moment, and their intersection over union."""
    # Complex numbers sort by their real part, and then by the imaginary.
    keys = found["moment"] + 1j * found["low"][:, 0]
    order, longest = keys.argsort(), (found["high"] - found["low"])[:, 0].max(initial=0)
    keys, parts = keys[order], []
    for start in range(0, len(true), _AT_ONCE):
        some = true[start : start + _AT_ONCE]
        begin, end = (keys.searchsorted(some["moment"] + 1j * x[:, 0]) for x in (some["low"] - longest, some["high"]))
        mine = np.repeat(np.arange(len(some)), end - begin)
        theirs = order[np.arange(len(mine)) + (end - (end - begin).cumsum())[mine]]
        a, b = some[mine], found[theirs]
        shared = (np.minimum(a["high"], b["high"]) - np.maximum(a["low"], b["low"])).clip(0).prod(axis=1)
        covered = (a["high"] - a["low"]).prod(axis=1) + (b["high"] - b["low"]).prod(axis=1) - shared
        touch = shared > 0
        parts.append((start + mine[touch], theirs[touch], shared[touch] / covered[touch]))
    mine, theirs, overlap = map(np.concatenate, zip(*parts, strict=True))
    return mine, theirs, overlap
