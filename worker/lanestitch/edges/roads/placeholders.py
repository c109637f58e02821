"""The numbers that trackers write where they have none."""

import numpy as np

from lanestitch.edges.roads.given import Floats

NO_ID = frozenset({"-1", "-1.0", "-1,0"})
NO_ID_DETAIL = "id -1 is a placeholder, and names no vehicle"

_NO_VALUE = (-999.0, -9999.0)
_NEAR, _FAR = 3.0, 100.0
"""In a track's usual steps."""


def without_placeholders(t: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """One track, with NaN for each. A vehicle may really pass (0, 0), at time 0: its other samples tell."""
    if not 0 < len(t) == len(x) == len(y) or (x.item(x.argmin()) > 0 and t.item(t.argmin()) > 0):
        return t, x, y
    with np.errstate(all="ignore"):
        if not x.item(x.argmin()) > 0 and (odd := _odd_places(x, y)).any():
            x, y = np.where(odd, np.nan, x), np.where(odd, np.nan, y)
        if not t.item(t.argmin()) > 0:
            t = np.where(_odd_times(t, x), np.nan, t)
    return t, x, y


def _odd_places(x: Floats, y: Floats) -> np.typing.NDArray[np.bool_]:
    odd: np.typing.NDArray[np.bool_] = (x == y) & ((x == -1) | (x == 0)) | (x == _NO_VALUE[0]) | (x == _NO_VALUE[1])
    if odd.any():
        places = x + 1j * y
        others = places[~odd & np.isfinite(places)]
        if len(others) < 2:
            odd &= x != 0
            return odd
        stride = np.ptp(others.real) + np.ptp(others.imag)
        for place in np.unique(places[odd]):
            if np.abs(others - place).min() <= _NEAR * stride / (len(others) - 1):
                odd &= places != place
    return odd


def _odd_times(t: Floats, x: Floats) -> np.typing.NDArray[np.bool_]:
    odd: np.typing.NDArray[np.bool_] = np.isin(t, (-1.0, *_NO_VALUE))
    if (t[~odd] < 0).any():
        return np.zeros(len(t), bool)  # This clock really runs below zero.
    times, places = np.unique(t[t > 0], return_index=True)
    if len(times) and (zero := t == 0).any():
        steps = times[0] / (np.median(np.diff(times)) if len(times) > 1 else 1.0)
        first, last = x[t > 0][places[[0, -1]]]
        # What was seen at time 0 lies behind all that came later.
        if steps > _FAR or (steps > _NEAR and (zero.sum() > 1 or (x[zero][0] - first) * (last - first) > 0)):
            odd |= zero
    return odd
