"""What an export takes."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from confluent_kafka import Message
from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which records to read, and for how long."""

    start: float = -math.inf
    end: float = math.inf
    """Unix seconds. What overlaps `start <= time < end` is taken whole."""
    corridors: Collection[str] = ()
    rejects: bool = False
    wait: bool = False
    follow: bool = False
    group: str | None = None

    @property
    def has_times(self) -> bool:
        return self.start > -math.inf or self.end < math.inf

    def takes_corridor(self, corridor: str | None) -> bool:
        """A record that names no corridor may belong to any."""
        return not self.corridors or corridor is None or corridor in self.corridors

    def takes_times(self, times: ArrayLike, message: Message) -> bool:
        """A record with no time of its own has that of its message."""
        if not self.has_times:
            return True
        own = np.asarray(times, float)
        own = own[np.isfinite(own)]
        own = own if len(own) else np.array([message.timestamp()[1] / 1000])
        return bool(own.max() >= self.start and own.min() < self.end)
