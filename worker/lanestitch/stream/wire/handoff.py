"""What the segment stage sends to the corridor stage, and its bytes on the pieces topic."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple

from lanestitch.errors import CheckpointError
from lanestitch.stream.records.pieces import PackedFragment, Piece
from lanestitch.stream.wire.avro import schema
from lanestitch.stream.wire.packed_avro import write_array

VERSION = 1
"""Of every internal format: handoffs, checkpoint entries and what they hold."""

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


_PIECE_FIELDS = ("segment", "partition", "number", "predecessor", "continues", "doubted", "confidences")


def encode_piece(piece: Piece) -> bytes:
    datum = {name: getattr(piece, name) for name in _PIECE_FIELDS}
    return write("piece", datum | {"fragments": encode_fragments(piece.fragments)})


def decode_piece(payload: bytes) -> Piece:
    datum = read("piece", payload)
    fragments, length = decode_fragments(datum["fragments"]), len(datum["confidences"])
    return Piece(
        chain=fragments[:length], duplicates=fragments[length:], **{name: datum[name] for name in _PIECE_FIELDS}
    )


def encode_fragments(fragments: Iterable[PackedFragment]) -> bytes:
    return _before_fragments() + write_array(fragments)


def decode_fragments(payload: bytes) -> list[PackedFragment]:
    return [PackedFragment(**datum) for datum in read("packed_fragments", payload)["fragments"]]


@cache
def _before_fragments() -> bytes:
    return write("packed_fragments", {"fragments": []})[:-1]


def write(name: str, datum: dict[str, Any]) -> bytes:
    return schema(name).encode(datum | {"version": VERSION})


def read(name: str, payload: bytes) -> dict[str, Any]:
    try:
        datum = schema(name).decode(payload)
    except ValueError as fault:
        raise CheckpointError(f"a {name} record is corrupt, or was written by a newer release ({fault})") from None
    if datum["version"] != VERSION:
        raise CheckpointError(f"a {name} record has format version {datum['version']}, from a newer release than this")
    return datum
