"""Fragments whose positions are still as their source gave them."""

from dataclasses import dataclass, fields
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanestitch.stream.records.public import Fragment

Floats = NDArray[np.float64]

UNKNOWN_DIRECTION = 0

_LANE_CHANGE = 4.0
"""Seconds."""

values_of = attrgetter(*(field.name for field in fields(Fragment)))


class Given(NamedTuple):
    """What a source's positions mean."""

    ahead: float = 0.0
    """The share of a vehicle's length by which its position lies ahead of its rear."""
    degrees: bool = False
    """x is a longitude, and y a latitude."""
    scale: float = 1.0
    """What they were multiplied by, to be in the run's units."""
    on_road: bool = False
    """They are known to run along the road and across it."""
    lanes: bool = False
    """y was made from a lane number."""


PLAIN = Given()


@dataclass(slots=True, eq=False)
class Raw(Fragment):
    """A fragment whose positions are other than plain."""

    given: Given = PLAIN


def given_of(fragment: Fragment) -> Given:
    return fragment.given if isinstance(fragment, Raw) else PLAIN


def oriented(fragment: Fragment, direction: int) -> Fragment:
    """Only with its direction is it known which way the rear lies."""
    fragment.direction = direction
    if not isinstance(fragment, Raw):
        return fragment
    if offset := fragment.given.ahead * (fragment.length or 0.0):
        fragment.x_position = samples_of(fragment)[1] - direction * offset
    if fragment.given.lanes:
        fragment.y_position = _eased(*samples_of(fragment)[::2])
    return Fragment(*values_of(fragment))


def _eased(t: Floats, y: Floats) -> Floats:
    """A lane number changes at once, where a vehicle takes seconds. The track's ends stay in their lanes."""
    if t.shape != y.shape or not len(known := np.flatnonzero(np.isfinite(t + y))):
        return y
    known = known[t[known].argsort(kind="stable")]
    times, steps = t[known], np.diff(y[known])
    eased: Floats = y * 0 + y[known[0]]
    for at in np.flatnonzero(steps):
        middle = (times[at] + times[at + 1]) / 2
        half = max(min(_LANE_CHANGE / 2, middle - times[0], times[-1] - middle), 1e-6)
        eased += steps[at] * (1 + np.sin(np.clip((t - middle) / half, -1, 1) * np.pi / 2)) / 2
    return eased


def samples_of(fragment: Fragment) -> tuple[Floats, Floats, Floats]:
    """Of a fragment from a reader, which always gives arrays."""
    return fragment.timestamp, fragment.x_position, fragment.y_position  # type: ignore[return-value]


def usable(fragment: Fragment) -> tuple[Floats, Floats, Floats]:
    """Its samples that have a time and a position, in order of time."""
    t, x, y = samples_of(fragment)
    if not len(t) == len(x) == len(y):
        return t[:0], x[:0], y[:0]
    kept = np.flatnonzero(np.isfinite(t) & np.isfinite(x) & np.isfinite(y))
    kept = kept[t[kept].argsort(kind="stable")]
    return t[kept], x[kept], y[kept]
