"""Pieces and packed fragments as bytes, for handoffs and checkpoints."""

from collections.abc import Iterable
from operator import itemgetter

from lanestitch.stream.records.pieces import PackedFragment, Piece, named_fragment
from lanestitch.stream.wire.internal import read, write

_PIECE_FIELDS = (
    "segment",
    "partition",
    "number",
    "predecessor",
    "continues",
    "doubted",
    "cut",
    "confidences",
    "offsets",
    "survey",
)
_FRAGMENT_VALUES = itemgetter(*PackedFragment._fields)


def encode_piece(piece: Piece) -> bytes:
    datum = {name: getattr(piece, name) for name in _PIECE_FIELDS} | {"frame": piece.frame and list(piece.frame)}
    return write(
        "piece", datum | {"fragments": encode_fragments(piece.fragments), "guides": [*map(list, piece.guides)]}
    )


def decode_piece(payload: bytes) -> Piece:
    datum = read("piece", payload)
    fragments, length = decode_fragments(datum["fragments"]), len(datum["confidences"])
    return Piece(
        chain=fragments[:length],
        duplicates=fragments[length:],
        guides=tuple(map(tuple, datum["guides"])),
        frame=datum["frame"] and tuple(datum["frame"]),
        **{name: datum[name] for name in _PIECE_FIELDS},
    )


def encode_fragments(fragments: Iterable[PackedFragment]) -> bytes:
    return write("packed_fragments", {"fragments": list(fragments)})


def decode_fragments(payload: bytes) -> list[PackedFragment]:
    return [*map(named_fragment, map(_FRAGMENT_VALUES, read("packed_fragments", payload)["fragments"]))]
