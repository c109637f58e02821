"""Boxes that are not a whole vehicle: a truck's cab, tracked apart from its trailer, and specks."""

import math

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Record, Records, at

CAB_SHARE = 0.65
"""A cab has at most this share of its truck's length,"""
LEAST_LEAD = 10.0
"""and its rear is at least this many feet ahead of the truck's."""

_LOG_CAB_SHARE, _LONGEST_CAB = math.log(CAB_SHARE), 26.0
_LOG_SPECK = math.log(3.0), math.log(1.5)  # Half a motorcycle's length and width.
_RECALLED = 16


@inner
def may_be_cab(part: Record, whole: Record) -> bool:
    """By their lengths alone."""
    return bool(part["length"] < _LONGEST_CAB < whole["length"] and part["size"][0] - whole["size"][0] < _LOG_CAB_SHARE)


@inner
def is_speck(tracks: Records, first: int, number: int) -> bool:
    """Whether a box is too small for a vehicle. Where most are, the sizes are at fault and say nothing."""
    if not _is_tiny(at(tracks, number)):
        return False
    odds = 0
    for other in range(max(first, number - _RECALLED), number):
        odds += -1 if _is_tiny(at(tracks, other)) else 1
    return odds >= 0


@inner
def _is_tiny(track: Record) -> bool:
    return bool(track["size"][0] < _LOG_SPECK[0] and not track["size"][1] > _LOG_SPECK[1])
