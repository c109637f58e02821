"""The documents that records are written as, in JSON and CSV."""

import base64
import contextlib
import json
import re
from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import orjson

from lanestitch.edges.files.documents.conversion import FORMAT_VERSION
from lanestitch.edges.files.io.json_text import Document
from lanestitch.edges.roads.given import Floats
from lanestitch.stream.records.public import BadRecord, Fragment, Input, Reject, Roster, Trajectory
from lanestitch.stream.wire.encoding import decode_input

Record = Input | Trajectory | Reject
Beside = dict[str, Floats]
"""More columns for a track: its source's own coordinates."""
Write = Callable[[Record, Beside], object]

_I24_CLASSES = ("sedan", "midsize", "van", "pickup", "semi", "truck", "motorcycle")
_I24_NUMBERS = {name: number for number, word in enumerate(_I24_CLASSES) for name in (word, str(number))}
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0a-\x1f]")


def document_of(record: Record) -> Document:
    if isinstance(record, Trajectory):
        document = _trajectory(record)
    elif isinstance(record, Fragment):
        document = _fragment(record)
    elif isinstance(record, Reject):
        document = _reject(record)
    elif isinstance(record, Roster):
        document = {"corridor": record.corridor, "segments": {str(way): each for way, each in record.segments.items()}}
    else:
        document = asdict(record)
    document["format_version"] = FORMAT_VERSION
    return document


def i24_document_of(record: Record) -> Document:
    """As I-24 MOTION releases its data, with our own fields after theirs."""
    document = document_of(record)
    if not isinstance(record, Fragment | Trajectory):
        return document
    t, x = (document[field].tolist() or [None] for field in ("timestamp", "x_position"))
    theirs = {
        "_id": {"$oid": record.id} if re.fullmatch("[0-9a-f]{24}", record.id) else record.id,
        "first_timestamp": t[0],
        "last_timestamp": t[-1],
        "starting_x": x[0],
        "ending_x": x[-1],
        "coarse_vehicle_class": _I24_NUMBERS.get(record.vehicle_class or "", -1),
    }
    if isinstance(record, Fragment):
        theirs["compute_node_id"] = document.pop("segment")
    return theirs | {field: value for field, value in document.items() if field != "id"}


def dumps(value: object) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def lossless_json(value: object) -> str:
    """Unlike orjson, Python's own encoder keeps an infinity, which may be the reason for a reject."""
    return json.dumps(value, default=lambda each: each.tolist() if isinstance(each, np.ndarray) else str(each))


def _trajectory(trajectory: Trajectory) -> Document:
    return {
        "id": trajectory.id,
        "corridor": trajectory.corridor,
        "direction": trajectory.direction,
        "fragment_ids": trajectory.fragment_ids,
        "length": trajectory.length,
        "width": trajectory.width,
        "height": trajectory.height,
        "vehicle_class": trajectory.vehicle_class,
        "late": trajectory.late,
        "continues": trajectory.continues,
        "links": trajectory.links,
        **_samples(trajectory, "speed"),
        "imputed": np.ascontiguousarray(trajectory.imputed, bool),
    }


def _fragment(fragment: Fragment) -> Document:
    optional = ("camera", "length", "width", "height", "vehicle_class", "detection_confidence")
    return {
        "id": fragment.id,
        "corridor": fragment.corridor,
        "segment": fragment.segment,
        "direction": fragment.direction,
        **{field: value for field in optional if (value := getattr(fragment, field)) is not None},
        **_samples(fragment),
    }


def _samples(track: Fragment | Trajectory, *more: str) -> Document:
    fields = ("timestamp", "x_position", "y_position", *more)
    return {field: np.ascontiguousarray(getattr(track, field), np.float64) for field in fields}


def _reject(reject: Reject) -> Document:
    """`payload` is text that a person can read and mend. Bytes that are not text are kept too, in Base64."""
    text = binary = None
    with contextlib.suppress(UnicodeDecodeError):
        text = reject.payload.decode()
    if text is None or _CONTROL_BYTES.search(reject.payload.translate(None, b"\r\n")):
        text, binary = None, base64.b64encode(reject.payload).decode()
        with contextlib.suppress(BadRecord):
            text = lossless_json(document_of(decode_input(reject.payload)))
    return {
        "reason": reject.reason.value,
        "detail": reject.detail.encode(errors="backslashreplace").decode(),
        "source": reject.source,
        "fragment_id": reject.fragment_id,
        "corridor": reject.corridor,
        "segment": reject.segment,
        "payload": text,
        "payload_base64": binary,
    }
