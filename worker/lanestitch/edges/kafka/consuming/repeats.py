"""Notice a trajectory that was published more than once, in memory that stays small however long an export runs."""

import logging
from array import array

import numpy as np

from lanestitch.stream.records.public import Trajectory

_LEAST_RECENT = 1000
_REMEMBERED = 4_000_000
"""Ids, at 16 bytes each: weeks of a busy road."""

log = logging.getLogger(__name__)


class Repeats:
    def __init__(self) -> None:
        self.count = 0
        self._recent: set[int] = set()
        self._older = np.empty(0, np.int64)
        """In order of value."""
        self._history = array("q")
        """In order of arrival."""

    def note(self, trajectory: Trajectory) -> None:
        code = hash(trajectory.id)
        place = self._older.searchsorted(code)
        if code in self._recent or code in self._older[place : place + 1]:
            self.count += 1
            if self.count == 1:
                log.warning(
                    "the id %r comes more than once: a file was replayed again, or the workers started over. "
                    "Keep one trajectory for each id",
                    trajectory.id,
                )
            return
        self._recent.add(code)
        self._history.append(code)
        if len(self._recent) > max(_LEAST_RECENT, len(self._older) // 16):
            del self._history[:-_REMEMBERED]
            self._older, self._recent = np.sort(self._history), set()
