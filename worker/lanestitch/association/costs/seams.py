"""Where two cameras' views overlap, and by how much they disagree there.

Two cameras can place one vehicle half a queue's spacing apart, and only moving traffic shows which way. Fragments
need not name their camera: one that began before the overlap is the upstream camera's, and one that went on beyond
it is the downstream camera's.
"""

import math

import numpy as np

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Integers, Record

_BEGIN, _END, _OFFSET, _LESSONS = range(4)
"""Whole hundredths of a foot, and a count. The offset is the downstream camera's x less the upstream one's."""

SEAMS_SHAPE = (256, 4)
"""A seam's slot follows from its x, and wraps every six miles. Of two that meet in one slot, the later stays."""

_UNIT = 0.01
_SLOT_LENGTH = 128.0  # Feet.
_MARGIN = 25.0  # Feet beyond an overlap that a track must reach to teach it, and within which its offset holds.
_BEYOND = 15.0  # Feet beyond an overlap that only one of its cameras sees.
_MEMORY = 40  # Lessons.


def pack_seams(seams: Integers) -> list[int]:
    """Each slot in use: its number, then its row."""
    slots = np.flatnonzero(seams[:, _LESSONS])
    return np.column_stack((slots, seams[slots])).ravel().tolist()


def unpack_seams(packed: list[int], seams: Integers) -> None:
    rows = np.array(packed, np.int64).reshape(-1, 1 + seams.shape[1])
    seams[rows[:, 0]] = rows[:, 1:]


@inner
def learn_seam(seams: Integers, a: Record, b: Record, offset: float) -> None:
    """From one vehicle's tracks, of which `b` lies `offset` ahead where they meet."""
    begin, end = b["head"]["x"] - offset, a["tail"]["x"]
    if end <= begin or a["head"]["x"] > begin - _MARGIN or b["tail"]["x"] - offset < end + _MARGIN:
        return
    seam = seams[math.floor((begin + end) / 2 / _SLOT_LENGTH) % len(seams)]
    if not seam[_LESSONS] or abs(seam[_BEGIN] * _UNIT - begin) > 4 * _SLOT_LENGTH:
        seam[_BEGIN], seam[_END], seam[_OFFSET], seam[_LESSONS] = round(begin / _UNIT), round(end / _UNIT), 0, 0
    seam[_LESSONS] = min(seam[_LESSONS] + 1, _MEMORY)
    seam[_OFFSET] += round((offset / _UNIT - seam[_OFFSET]) / seam[_LESSONS])
    # Dropouts make an overlap look shorter, never longer.
    earlier, later = begin / _UNIT - seam[_BEGIN], end / _UNIT - seam[_END]
    seam[_BEGIN] += round(earlier / (2 if earlier < 0 else _MEMORY))
    seam[_END] += round(later / (2 if later > 0 else _MEMORY))


@inner
def expected_offset(seams: Integers, a: Record, b: Record, x: float, seen: float, model: Record) -> float:
    """How far `b` would lie ahead of `a` at `x`, were they one vehicle. Of several answers, the nearest to `seen`."""
    slot = _best_known(seams, x)
    if slot < 0:
        return 0.0
    seam, expected = seams[slot], math.inf
    offset = seam[_OFFSET] * _UNIT * seam[_LESSONS] / (seam[_LESSONS] + model["seam_doubt"])
    for camera_a in range(2):
        for camera_b in range(2):
            shift = (camera_b - camera_a) * offset
            if abs(seen - shift) < abs(seen - expected) and _may_be(a, camera_a, seam) and _may_be(b, camera_b, seam):
                expected = shift
    return expected if expected < math.inf else 0.0


@inner
def _best_known(seams: Integers, x: float) -> int:
    """The slot of the seam at `x`, or -1. A seam near the end of one slot is also learned in the next."""
    best, middle = -1, math.floor(x / _SLOT_LENGTH)
    for near in range(middle - 1, middle + 2):
        slot = near % len(seams)
        is_here = seams[slot, _BEGIN] * _UNIT - _MARGIN < x < seams[slot, _END] * _UNIT + _MARGIN
        if is_here and seams[slot, _LESSONS] > (seams[best, _LESSONS] if best >= 0 else 0):
            best = slot
    return best


@inner
def _may_be(track: Record, downstream: int, seam: Integers) -> bool:
    """Whether a track can be that camera's. One that spans the whole overlap is a chain of both."""
    before = track["head"]["x"] < seam[_BEGIN] * _UNIT - _BEYOND
    beyond = track["tail"]["x"] > seam[_END] * _UNIT + _BEYOND
    return bool(before == beyond or beyond == downstream)
