"""A track as the page draws it: short runs of samples, at several levels of detail. `page/strokes.js` reads them."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanestitch.lab.pictures.points import Samples

STEPS = (0.0, 1.0, 6.0)
"""Seconds between two samples, at each level."""

_LONGEST = 128
_HEAD = struct.Struct("<ddiIiffi")
"""The time and x from which the samples count, a Label, and how many samples follow.

Each is four float32: time, x, y and speed. Where no camera saw the vehicle, the last is -1 less the speed.
"""


class Label(NamedTuple):
    track: int
    shade: int
    """Picks the colour of a vehicle."""
    layer: int
    length: float
    width: float


class Stroke(NamedTuple):
    level: int
    start: float
    end: float
    least: float
    most: float
    points: int
    data: bytes


def strokes_of(samples: Samples, label: Label) -> Iterator[Stroke]:
    """Every level keeps the ends of the track and of its gaps. Each stroke begins where the one before it ends."""
    time, imputed = samples["time"], samples["imputed"]
    start, place = time.item(0), samples["x"].item(0)
    table = np.empty((len(time), 4), "<f4")
    table[:, 0], table[:, 1], table[:, 2] = time - start, samples["x"] - place, samples["y"]
    table[:, 3] = np.fmax(samples["speed"], 0)
    kept = np.zeros(len(time), bool)
    kept[0] = kept[-1] = True
    if imputed.any():
        table[imputed, 3] = -1 - table[imputed, 3]
        edges = np.flatnonzero(np.diff(imputed))
        kept[edges] = kept[edges + 1] = True
    for level, step in enumerate(STEPS):
        rows = table
        if step:
            tick, chosen = table[:, 0] // step, kept.copy()
            chosen[1:] |= tick[1:] != tick[:-1]
            rows = table[chosen]
        for first in range(0, max(len(rows) - 1, 1), _LONGEST):
            part = rows[first : first + _LONGEST + 1]
            x, data = part[:, 1].tolist(), _HEAD.pack(start, place, *label, len(part)) + part.tobytes()
            times = start + part.item(0, 0), start + part.item(-1, 0)
            yield Stroke(level, *times, place + min(x), place + max(x), len(part), data)


def unpacked(data: bytes) -> NDArray[np.float64]:
    """The samples in one track's strokes, as rows of time, x, y and speed."""
    parts, at = [], 0
    while at < len(data):
        start, place, *_, count = _HEAD.unpack_from(data, at)
        rows = np.frombuffer(data, "<f4", 4 * count, at + _HEAD.size).reshape(-1, 4)
        parts.append(rows + np.array([start, place, 0, 0]))
        at += _HEAD.size + rows.nbytes
    samples = np.concatenate(parts)
    return samples[samples[:, 0].argsort(kind="stable")]
