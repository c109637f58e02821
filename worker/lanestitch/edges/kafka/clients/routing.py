"""Which partition a record goes to. docs/guarantees.md gives the same rule for producers in other languages."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence

Segment = tuple[int, str]
"""Direction and name."""
Placement = Mapping[Segment, int]
"""The partitions on which a corridor's segments stay since partitions were added."""


def segment_key(corridor: str, direction: int, segment: str) -> bytes:
    return _bytes(f"{corridor}/{direction}/{segment}")


def segment_partition(
    corridor: str,
    direction: int,
    segment: str,
    roster: Mapping[int, Sequence[str]],
    partitions: int,
    placed: Placement | None = None,
) -> int:
    """A roster's segments take neighbouring partitions, which the workers' group deals out in turn.

    Direction 1 counts up and direction -1 down, so a segment added at the end of a list moves no other. Beside segments
    that are `placed`, the others take the emptiest partitions first.
    """
    if placed and (direction, segment) in placed:
        return placed[direction, segment]
    names = roster.get(direction, ())
    if segment not in names:
        return zlib.crc32(segment_key(corridor, direction, segment)) % partitions
    if not placed:
        return _beside(corridor, direction, names.index(segment)) % partitions
    load, place = Counter(placed.values()), [name for name in names if (direction, name) not in placed].index(segment)
    return sorted(range(partitions), key=lambda number: (load[number], direction * number))[place % partitions]


def road_partition(corridor: str, direction: int, partitions: int) -> int:
    """Of the pieces topic."""
    return _beside(corridor, direction, 0) % partitions


def _beside(corridor: str, direction: int, place: int) -> int:
    return zlib.crc32(_bytes(corridor)) + (place if direction == 1 else -1 - place)


def _bytes(text: str) -> bytes:
    return text.encode(errors="replace")
