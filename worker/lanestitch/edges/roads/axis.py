"""Find a road's axis from its traffic: the smooth line from which vehicles keep their distance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.roads.centreline import SPACING, Centreline, Points
from lanestitch.edges.roads.given import Floats

# Feet.
_CHORD, _SHORTEST_CHORD = 60.0, 20.0
_NOISE = 0.7
_CURVATURE_DRIFT = 2e-5
"""How much a road's curvature wanders in a foot, as a random walk: to a radius of 3,000 ft within 300 ft."""
_STRAIGHT_WITHIN = 1.5
_MOST_KNOTS = 300
_MANY = 30
_DRIFT = 18.0
"""Real road coordinates are not perfect: I-24's lanes wander by 8 ft in half a mile."""
_LEVEL, _SLANT, _STEEP = np.radians([0.7, 6, 20])
_SHARPER = 0.15
"""Nats by which the lanes must gain, before coordinates that are nearly the road's are given up."""


class Chords(NamedTuple):
    """Pieces of tracks, each long enough for its heading to show through the noise."""

    start: Points
    end: Points
    track: NDArray[np.intp]

    @property
    def steps(self) -> Points:
        return self.end - self.start

    @property
    def tracks(self) -> int:
        return len(np.unique(self.track))


def chords_of(tracks: Points) -> Chords:
    """Each row has a power of two and one more points."""
    steps = tracks.shape[1] - 1
    travel = np.abs(tracks[:, -1] - tracks[:, 0])
    stride = 2 ** np.ceil(np.log2(np.clip(_CHORD * steps / np.maximum(travel, 1e-9), 1, steps))).astype(int)
    track, place = np.nonzero(np.arange(steps) % stride[:, None] == 0)
    start, end = tracks[track, place], tracks[track, place + stride[track]]
    long = np.abs(end - start) >= _SHORTEST_CHORD
    return Chords(start[long], end[long], track[long])


def slant(steps: Points) -> Floats:
    """The angle to the real axis, whichever way along it: from 0 to a right angle."""
    return np.arctan2(np.abs(steps.imag), np.abs(steps.real))


def runs_along_x(chords: Chords) -> bool:
    """A few lane changes also look like a slant. A true one, once it is taken out, leaves the lanes sharper."""
    if not len(chords.track):
        return True
    usual = np.median(slant(chords.steps))
    if usual > _STEEP:
        return False
    ends = np.stack((chords.start, chords.end))
    knots = _knots(ends.real, _MOST_KNOTS // 3)
    drift = np.interp(ends.real, knots, _drift(knots, ends.real, chords.steps.imag, np.zeros(len(knots) - 2)))
    enough = _DRIFT if chords.tracks >= _MANY or (usual > _SLANT and chords.tracks > 2) else 2 * _DRIFT
    steepest = np.quantile(np.abs(drift[1] - drift[0]) / np.abs(chords.steps), 0.9)
    if np.ptp(drift) < enough or steepest < (_LEVEL if chords.tracks > 1 else _SLANT / 2):
        return True
    return _entropy(ends.imag) - _entropy(ends.imag - drift) < _SHARPER


def find_axis(chords: Chords, tracks: Points, directions: Floats) -> Centreline:
    """It runs down the middle of the traffic from where that begins, the way of direction 1 or else of most."""
    steps, ends = chords.steps, np.concatenate((chords.start, chords.end))
    heading = np.exp(0.5j * np.angle(((steps / np.abs(steps)) ** 2).sum()))
    forwards = np.sign((steps / heading).real)
    if ((forwards * directions[chords.track]).sum() or forwards.sum()) < 0:
        heading = -heading
    line = Centreline(np.median(ends.real) + 1j * np.median(ends.imag) + heading * np.array([0, SPACING]))
    for _ in range(6):
        along, across = (each.reshape(2, -1) for each in line.to_road(ends))
        knots = _knots(along, _MOST_KNOTS)
        turns = Centreline(line.to_map(knots, 0.0)).turns
        drift = _drift(knots, along, across[1] - across[0], turns)
        line = Centreline(line.to_map(knots, drift + np.median(across - np.interp(along, knots, drift))))
    first, last = line.vertices[[0, -1]]
    if np.abs(((line.vertices - first) / (last - first)).imag).max() * abs(last - first) < _STRAIGHT_WITHIN:
        line = Centreline(line.vertices[[0, -1]])
    along = line.to_road(tracks[:, [0, -1]].ravel())[0]
    return Centreline(line.to_map(_knots(along, 10 * _MOST_KNOTS), 0.0))


def _knots(along: Floats, most: int) -> Floats:
    low, high = np.quantile(along, [0.002, 0.998])
    near = along[np.abs(along - (low + high) / 2) <= high - low]  # A wild sample must not stretch the road.
    low, high = near.min(), max(near.max(), near.min() + SPACING)
    return np.linspace(low, high, int(np.clip((high - low) / SPACING, 4, most)))


def _drift(knots: Floats, along: Floats, sideways: Floats, turns: Floats) -> Floats:
    """How far to move each knot to the left, so that the chords' `sideways` moves vanish and the line stays smooth.

    Least squares, in which a chord that still moves sideways, as in a lane change, counts ever less.
    """
    count, spacing = len(knots), knots[1] - knots[0]
    place = np.clip((along - knots[0]) / spacing, 0, count - 1.000001)
    below, share = place.astype(int), place % 1
    columns = np.concatenate((below, below + 1))
    terms = np.concatenate((1 - share, share)) * np.array([[-1], [1], [-1], [1]])
    bending = np.diff(np.eye(count), 3, axis=0)
    stiffness = 1 / (_CURVATURE_DRIFT**2 * spacing**5)
    curving = np.diff(np.eye(count), 2, axis=0) / (spacing**2 / 300)
    prior = stiffness * bending.T @ bending + curving.T @ curving / count + 1e-8 * np.eye(count)
    pull = -stiffness * bending.T @ np.diff(turns * spacing)
    pairs, products = (columns[:, None] * count + columns).ravel(), terms[:, None] * terms
    misses = sideways
    for _ in range(5):
        scale = max(_NOISE, 2 * float(np.median(np.abs(misses))))
        weights = 1 / (scale * (1 + (misses / (2 * scale)) ** 2)) ** 2
        normal = np.bincount(pairs, (products * weights).ravel(), count * count).reshape(count, count)
        wanted = np.bincount(columns.ravel(), (terms * weights * sideways).ravel(), count)
        drift = np.linalg.solve(normal + prior, wanted + pull)
        misses = sideways - (terms * drift[columns]).sum(axis=0)
    return drift


def _entropy(across: Floats) -> float:
    shares = np.unique(np.floor(across / 2), return_counts=True)[1] / across.size
    return float(-shares @ np.log(shares))
