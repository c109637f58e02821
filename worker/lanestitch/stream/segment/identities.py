"""The fragments that a segment has had lately, so that one which is sent twice is known."""

import math
import struct
from array import array
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

_START = struct.Struct("d")


def identity_of(name: str, start: float) -> bytes:
    """Trackers reuse ids, so a fragment is known by its id and first timestamp."""
    return _START.pack(start) + name.encode()


class Identities:
    """Those of the tickets from `first` on. They lie end to end, in a quarter of the memory of a set."""

    def __init__(self) -> None:
        self.first = 0
        self._joined = bytearray()
        self._bounds = array("q", [0])
        """Where each begins and the last ends, counting the bytes that have been forgotten."""
        self._ends = array("d")
        """For each, the latest last timestamp up to it."""

    def __contains__(self, identity: bytes) -> bool:
        """Only those that end after it starts can be the same, and they are the last few."""
        bounds, base = self._bounds, self._bounds[0]
        place = bisect_left(self._ends, _START.unpack_from(identity)[0])
        while (found := self._joined.find(identity, bounds[place] - base)) >= 0:
            place = bisect_left(bounds, base + found + 1)
            if (bounds[place - 1], bounds[place]) == (base + found, base + found + len(identity)):
                return True
        return False

    def holds(self, ticket: int) -> bool:
        return ticket >= self.first

    def add(self, identity: bytes, end: float) -> None:
        """That of the next ticket."""
        self._joined += identity
        self._bounds.append(self._bounds[-1] + len(identity))
        self._ends.append(max(end, self._ends[-1]) if self._ends else end)

    def extend(self, names: Sequence[str], starts: Sequence[float], ends: Sequence[float]) -> None:
        """Those of the next tickets, as `recall` gave them."""
        identities = [identity_of(name, start) for name, start in zip(names, starts, strict=True)]
        self._joined += b"".join(identities)
        self._bounds.extend(accumulate(map(len, identities), initial=self._bounds.pop()))
        self._ends.fromlist([*accumulate(ends, max, initial=self._ends[-1] if self._ends else -math.inf)][1:])

    def recall(self, ticket: int) -> tuple[str, float, float]:
        """The fragment's id and first timestamp, and the latest last timestamp up to it."""
        place, base = ticket - self.first, self._bounds[0]
        identity = self._joined[self._bounds[place] - base : self._bounds[place + 1] - base]
        return identity[_START.size :].decode(), _START.unpack_from(identity)[0], self._ends[place]

    def forget(self, before: float) -> None:
        count = bisect_left(self._ends, before)
        del self._joined[: self._bounds[count] - self._bounds[0]], self._bounds[:count], self._ends[:count]
        self.first += count
