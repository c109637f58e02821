"""Vehicles whose places are known, so that a test knows where to look."""

import numpy as np

from lanestitch import Fragment

START = 1_700_000_000.0


def seen(name, since, until, *, enters=0.0, speed=50.0, y=6.0, start=START, **others):
    """From `since` to `until` seconds after the vehicle passed x = 0, which it did `enters` seconds after `start`."""
    times = np.arange(round(since * 10), round(until * 10) + 1) / 10
    wobble = 0.05 * np.sin(7 * times)
    others = {"direction": 1, "length": 15.0, "width": 6.0} | others
    return Fragment(name, start + enters + times, speed * times + wobble, y + wobble, **others)
