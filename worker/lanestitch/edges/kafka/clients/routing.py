"""Which partition a record goes to. docs/guarantees.md gives the same rule for producers in other languages."""

import zlib
from collections.abc import Mapping, Sequence


def segment_key(corridor: str, direction: int, segment: str) -> bytes:
    return _bytes(f"{corridor}/{direction}/{segment}")


def segment_partition(
    corridor: str, direction: int, segment: str, roster: Mapping[int, Sequence[str]], partitions: int
) -> int:
    """A roster's segments take neighbouring partitions, which the workers' group deals out in turn.

    Direction 1 counts up and direction -1 down, so a segment added at the end of a list moves no other.
    """
    names = roster.get(direction, ())
    if segment not in names:
        return zlib.crc32(segment_key(corridor, direction, segment)) % partitions
    return _beside(corridor, direction, names.index(segment)) % partitions


def road_partition(corridor: str, direction: int, partitions: int) -> int:
    """Of the pieces topic."""
    return _beside(corridor, direction, 0) % partitions


def _beside(corridor: str, direction: int, place: int) -> int:
    return zlib.crc32(_bytes(corridor)) + (place if direction == 1 else -1 - place)


def _bytes(text: str) -> bytes:
    return text.encode(errors="replace")
