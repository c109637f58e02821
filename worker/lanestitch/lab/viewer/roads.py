"""What the page must know of a road before it asks for any track: its lanes, its extent and its speeds."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lanestitch.lab.measures.lanes import Lanes
from lanestitch.lab.pictures.points import Samples

_MOST_KEPT = 4000
_OUTLIERS, _ENOUGH = 0.02, 10
_GROWTH = 1.05  # Of the traffic, before the lanes are looked for again while more still comes.
_FAR = 2.0
"""What lies this many times the extent of the rest away from it is left out of the first view."""


class Road:
    def __init__(self, number: int, corridor: str, direction: int, feet_per_unit: float) -> None:
        self.number, self.key = number, (corridor, direction)
        self.counts = Counter[str]()
        """Of tracks, by layer."""
        self.loose: set[int | None] = set()
        """The fragments that are in no vehicle yet."""
        self.findings: Sequence[dict[str, Any]] = ()
        self.now: float | None = None
        """Of a live road that replays another time. None if it goes by the clock."""
        self.delay = 0.0
        """Seconds after which most vehicles on a live road have been reported: a fragment comes when it has ended."""
        self._lanes = Lanes(feet_per_unit)
        self._lowest, self._highest = [math.inf] * 2, [-math.inf] * 2
        self._kept: list[tuple[float, ...]] = []
        self._seen, self._stride = 0, 1
        self._centres: list[float] = []
        self._centred_at = self._asked_at = 0

    def note(self, samples: Samples, start: float, end: float, least: float, most: float) -> None:
        self._lanes.add(self.key, samples["y"])
        self._lowest = [min(self._lowest[0], start), min(self._lowest[1], least)]
        self._highest = [max(self._highest[0], end), max(self._highest[1], most)]
        if self._seen % self._stride == 0:
            self._kept.append((start, least, end, most, samples["speed"].item(self._seen * 7919 % len(samples))))
            if len(self._kept) > _MOST_KEPT:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._seen += 1

    @property
    def has_traffic(self) -> bool:
        return bool(self._seen)

    def outline(self) -> dict[str, Any]:
        if self._seen == self._asked_at or self._seen > _GROWTH * self._centred_at:
            self._centres, self._centred_at = self._lanes.centres(self.key).tolist(), self._seen
        self._asked_at = self._seen
        kept = np.nan_to_num(self._kept)
        t0, t1 = _extent(kept[:, 0], kept[:, 2], self._lowest[0], self._highest[0])
        x0, x1 = _extent(kept[:, 1], kept[:, 3], self._lowest[1], self._highest[1])
        return {
            "number": self.number,
            "corridor": self.key[0],
            "direction": self.key[1],
            "lanes": self._centres,
            "extent": {"t0": t0, "t1": t1, "x0": x0, "x1": x1},
            "topSpeed": float(np.quantile(kept[:, 4], 1 - _OUTLIERS)),
            "counts": {**self.counts, "provisional": self.counts["provisional"] + len(self.loose)},
            "findings": self.findings,
            "now": self.now,
            "delay": self.delay,
        }


def _extent(lows: Samples, highs: Samples, lowest: float, highest: float) -> tuple[float, float]:
    """One track with a wild clock must not shrink all the others to a line."""
    spared = math.ceil(_OUTLIERS * len(lows)) if len(lows) >= _ENOUGH else 0
    low, high = np.sort(lows)[spared], np.sort(highs)[-1 - spared]
    reach = _FAR * (high - low)
    lows, highs = np.append(lows, lowest), np.append(highs, highest)
    return float(lows[lows >= low - reach].min()), float(highs[highs <= high + reach].max())
