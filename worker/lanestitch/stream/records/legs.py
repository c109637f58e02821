"""What the corridor stage sends to the assembly stage."""

from enum import StrEnum
from typing import NamedTuple

from lanestitch.stream.records.pieces import Piece


class Leg(NamedTuple):
    """One piece of a trajectory."""

    piece: Piece
    confidence: float | None
    """Of the link into it, where the corridor stage made that link."""
    duplicates: list[Piece]


class Vehicle(NamedTuple):
    corridor: str
    direction: int
    recording: int
    number: int


class Ending(StrEnum):
    OPEN = "OPEN"
    WHOLE = "WHOLE"
    LEFT_OUT = "LEFT_OUT"
    """It is no vehicle, and its fragments are false positives."""


class Earlier(NamedTuple):
    """The trajectory that was cut off at the longest duration, and its last fragment's id and end."""

    trajectory: str
    fragment: str
    end: float


class Dispatch(NamedTuple):
    """News of one vehicle. All of a vehicle's go to one partition, its `home`, in order."""

    vehicle: Vehicle
    home: int
    ending: Ending
    leg: Leg | None = None
    earlier: Earlier | None = None


def pieces_of(legs: list[Leg]) -> list[Piece]:
    return [piece for leg in legs for piece in (leg.piece, *leg.duplicates)]
