"""What the segment stage sends to the corridor stage, and its bytes on the pieces topic."""

from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import NamedTuple

from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.wire.avro import HEADER_BYTES
from lanestitch.stream.wire.avro_reader import read_long
from lanestitch.stream.wire.internal import in_parts, read, write
from lanestitch.stream.wire.pieces import decode_piece, encode_piece


class State(StrEnum):
    OPEN = "OPEN"
    IDLE = "IDLE"
    ENDED = "ENDED"
    QUIET = "QUIET"
    """Empty, and sure not to fall behind, as the input is sorted. It is never written."""


@dataclass(frozen=True, slots=True)
class Report:
    """What one segment has settled at one tick."""

    tick: int
    earliest_end: float | None = None
    """No later piece ends before this."""
    earliest_start: float | None = None
    """No later piece starts a chain before this."""
    pieces: list[Piece] = field(default_factory=list)
    state: State = State.OPEN
    roster: tuple[str, ...] | None = None


@dataclass(frozen=True, slots=True)
class Census:
    """The segments of a road that a finish has ended on one partition. Routing is the producers' choice, so only all
    the partitions can tell that it has reached everything."""

    partitions: int
    segments: tuple[str, ...]
    finished: bool
    """If not, the finish is about to run these segments out. Version 1 sent such a census after a silence."""
    finish: str | None = None


STAND_IN = "lanestitch-stand-in-"
"""Starts the id of a finish that an added partition gets in place of an earlier one, to count as many as the others."""


class Sender(NamedTuple):
    """Handoffs from one sender keep their order. Between senders, order does not matter."""

    corridor: str
    direction: int
    recording: int
    partition: int
    segment: str | None


class Handoff(NamedTuple):
    corridor: str
    direction: int
    recording: int
    partition: int
    segment: str | None
    body: Report | Census


def encode_handoff(handoff: Handoff, max_bytes: int) -> list[bytes]:
    """One message, or numbered parts where that would be larger than `max_bytes`."""
    body = handoff.body
    if isinstance(body, Census):
        content = write("census", asdict(body))
    else:
        datum = {name: getattr(body, name) for name in ("tick", "earliest_end", "earliest_start")}
        datum["roster"] = None if body.roster is None else list(body.roster)
        content = write("report", datum | {"pieces": list(map(encode_piece, body.pieces)), "state": body.state.value})
    return in_parts("handoff", Sender(*handoff[:5])._asdict(), content, max_bytes)


def open_envelope(payload: bytes) -> tuple[Sender, int, int, bytes]:
    """A message's sender, which part it is, of how many, and that part of the body."""
    datum = read("handoff", payload)
    return Sender(*(datum[name] for name in Sender._fields)), datum["part"], datum["parts"], datum["body"]


def tick_of(report: bytes) -> int:
    """From the first part of a report's body, where it follows the version."""
    return read_long(report, read_long(report, HEADER_BYTES)[1])[0]


def decode_handoff(sender: Sender, body: bytes) -> Handoff:
    if sender.segment is None:
        datum = read("census", body)
        return Handoff(
            *sender, Census(datum["partitions"], tuple(datum["segments"]), datum["finished"], datum["finish"])
        )
    datum = read("report", body)
    pieces, roster = list(map(decode_piece, datum["pieces"])), datum["roster"]
    bounds = datum["tick"], datum["earliest_end"], datum["earliest_start"]
    return Handoff(*sender, Report(*bounds, pieces, State(datum["state"]), None if roster is None else tuple(roster)))
