"""What the segment stage sends to the corridor stage, and its bytes on the pieces topic."""

from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import NamedTuple

from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.wire.internal import read, write
from lanestitch.stream.wire.pieces import decode_piece, encode_piece

_ENVELOPE_BYTES = 2200  # Two names of the greatest length, and the numbers.


class State(StrEnum):
    OPEN = "OPEN"
    IDLE = "IDLE"
    ENDED = "ENDED"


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
    """The segments of a road that one partition has. Routing is the producers' choice, so only all of them can tell
    that a segment is nowhere, or that a finish has reached everything."""

    partitions: int
    segments: tuple[str, ...]
    finished: bool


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
    room = max(max_bytes - _ENVELOPE_BYTES, max_bytes // 2)
    parts = [content[start : start + room] for start in range(0, len(content), room)]
    envelope = Sender(*handoff[:5])._asdict() | {"parts": len(parts)}
    return [write("handoff", envelope | {"part": number, "body": part}) for number, part in enumerate(parts)]


def open_envelope(payload: bytes) -> tuple[Sender, int, int, bytes]:
    """A message's sender, which part it is, of how many, and that part of the body."""
    datum = read("handoff", payload)
    return Sender(*(datum[name] for name in Sender._fields)), datum["part"], datum["parts"], datum["body"]


def decode_handoff(sender: Sender, body: bytes) -> Handoff:
    if sender.segment is None:
        datum = read("census", body)
        return Handoff(*sender, Census(datum["partitions"], tuple(datum["segments"]), datum["finished"]))
    datum = read("report", body)
    pieces, roster = list(map(decode_piece, datum["pieces"])), datum["roster"]
    bounds = datum["tick"], datum["earliest_end"], datum["earliest_start"]
    return Handoff(*sender, Report(*bounds, pieces, State(datum["state"]), None if roster is None else tuple(roster)))
