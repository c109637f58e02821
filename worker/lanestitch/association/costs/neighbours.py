"""Find the nodes that ended near a time and place, at a cost that does not grow with the length of the road."""

import math

import numpy as np
from numpy import uint64 as unsigned

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import NOBODY, Integers, Record, Records, at

_BUCKETS = 1024
_BUCKET_LENGTH = 256.0  # Feet.

SPOT = np.dtype(
    [
        ("t", "f8"),
        ("x", "f8"),
        ("neighbour", "i8"),  # The node before this one in the same bucket.
        ("latest", "f8"),  # The latest end among this node and those before it. Late ones come out of order.
    ]
)
"""Where a node's tail is. These have a ring of their own, small enough to stay in the processor's cache."""


def new_buckets() -> Integers:
    """For each stretch of road, the newest node whose tail is there."""
    return np.full(_BUCKETS, NOBODY)


@inner
def file_node(spots: Records, buckets: Integers, first: int, number: int, tail: Record) -> None:
    spot, bucket = at(spots, number), math.floor(tail["x"] / _BUCKET_LENGTH) % _BUCKETS
    spot["t"], spot["x"], spot["neighbour"] = tail["t"], tail["x"], buckets[bucket]
    spot["latest"] = max(tail["t"], at(spots, number - 1)["latest"] if number > first else -np.inf)
    buckets[bucket] = number


@inner
def nearby(
    spots: Records, buckets: Integers, first: int, since: float, low: float, high: float, found: Integers
) -> int:
    """Fill `found` with nodes that ended at `since` or later with x from `low` to `high`, and return their count."""
    count = 0
    lowest = math.floor(low / _BUCKET_LENGTH)
    for bucket in range(lowest, min(math.floor(high / _BUCKET_LENGTH) + 1, lowest + _BUCKETS)):
        other = buckets[bucket % _BUCKETS]
        while other >= first and count < len(found) and at(spots, other)["latest"] >= since:
            spot = at(spots, other)
            found[unsigned(count)] = other  # With no branch, as none could be foretold.
            count += (spot["t"] >= since) & (low <= spot["x"]) & (spot["x"] < high)
            other = spot["neighbour"]
    return count
