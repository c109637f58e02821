"""Dispatches as the bytes of the legs topic. The heading can be read without the samples."""

from typing import NamedTuple

from lanestitch.stream.records.legs import Dispatch, Earlier, Ending, Leg, Vehicle, pieces_of
from lanestitch.stream.wire.internal import in_parts, read, write
from lanestitch.stream.wire.pieces import decode_piece, encode_piece


class Heading(NamedTuple):
    vehicle: Vehicle
    ending: Ending
    span: list[float]
    """The leg's start and end, if there is one."""
    fragments: int
    is_last_part: bool


def encode_dispatch(dispatch: Dispatch, max_bytes: int) -> list[bytes]:
    """One message, or numbered parts where that would be larger than `max_bytes`."""
    leg, earlier = dispatch.leg, dispatch.earlier
    pieces = pieces_of([leg]) if leg else []
    body = {"pieces": list(map(encode_piece, pieces)), "confidence": leg and leg.confidence}
    heading = dispatch.vehicle._asdict() | {
        "ending": dispatch.ending.value,
        "span": [leg.piece.start, leg.piece.end] if leg else [],
        "fragments": sum(piece.size for piece in pieces),
    }
    return in_parts("dispatch", heading, write("leg", body | {"earlier": earlier and earlier._asdict()}), max_bytes)


def read_heading(message: bytes) -> Heading:
    datum = read("dispatch", message)
    vehicle = Vehicle(*(datum[name] for name in Vehicle._fields))
    is_last_part = datum["part"] + 1 == datum["parts"]
    return Heading(vehicle, Ending(datum["ending"]), datum["span"], datum["fragments"], is_last_part)


def decode_dispatches(messages: list[bytes], home: int) -> list[Dispatch]:
    """Of one vehicle, with all their parts, in order."""
    dispatches, parts = [], []
    for message in messages:
        heading = read("dispatch", message)
        parts.append(heading["body"])
        if len(parts) == heading["parts"]:
            body, parts = read("leg", b"".join(parts)), []
            pieces = list(map(decode_piece, body["pieces"]))
            leg = Leg(pieces[0], body["confidence"], pieces[1:]) if pieces else None
            vehicle, earlier = Vehicle(*(heading[name] for name in Vehicle._fields)), body["earlier"]
            dispatches.append(Dispatch(vehicle, home, Ending(heading["ending"]), leg, earlier and Earlier(**earlier)))
    return dispatches
