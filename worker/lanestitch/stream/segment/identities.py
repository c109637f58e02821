"""The fragments that a segment has had lately, so that one which is sent twice is known."""

import struct
from array import array

_START = struct.Struct("d")


def identity_of(name: str, start: float) -> bytes:
    """Trackers reuse ids, so a fragment is known by its id and first timestamp. Bytes are smaller than a tuple."""
    return _START.pack(start) + name.encode()


class Identities:
    """Those of the tickets from `first` on, with their last timestamps."""

    def __init__(self) -> None:
        self.first = 0
        self._in_order: list[bytes] = []
        self._ends = array("d")
        self._known: set[bytes] = set()

    def __contains__(self, identity: bytes) -> bool:
        return identity in self._known

    def holds(self, ticket: int) -> bool:
        return ticket >= self.first

    def add(self, identity: bytes, end: float) -> None:
        """That of the next ticket."""
        self._in_order.append(identity)
        self._ends.append(end)
        self._known.add(identity)

    def recall(self, ticket: int) -> tuple[str, float, float]:
        """The fragment's id, and its first and last timestamp."""
        identity = self._in_order[ticket - self.first]
        return identity[_START.size :].decode(), _START.unpack_from(identity)[0], self._ends[ticket - self.first]

    def forget(self, before: float) -> None:
        count = next((place for place, end in enumerate(self._ends) if end >= before), len(self._ends))
        self._known.difference_update(self._in_order[:count])
        del self._in_order[:count], self._ends[:count]
        self.first += count
