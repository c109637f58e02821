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
from lanestitch.edges.files.documents.names import SAMPLES, SIZES
from lanestitch.edges.files.io.json_text import Document
from lanestitch.edges.roads.given import Floats
from lanestitch.stream.records.public import BadRecord, Fragment, Input, Reject, Roster, Trajectory
from lanestitch.stream.wire.encoding import decode_input

Record = Input | Trajectory | Reject
Beside = dict[str, Floats]
"""More columns for a track: its source's own coordinates."""
Write = Callable[[Record, Beside], object]

DESCRIPTION = (*SIZES, "vehicle_class")
_TRAJECTORY = ("id", "corridor", "direction", "fragment_ids", *DESCRIPTION, "late", "continues", "links")
_FRAGMENT = ("id", "corridor", "segment", "direction", "camera", *DESCRIPTION, "detection_confidence")
_I24_CLASSES = ("sedan", "midsize", "van", "pickup", "semi", "truck", "motorcycle")
_I24_NUMBERS = {name: number for number, word in enumerate(_I24_CLASSES) for name in (word, str(number))}
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0a-\x1f]")


def document_of(record: Record) -> Document:
    if isinstance(record, Trajectory):
        document = {field: getattr(record, field) for field in _TRAJECTORY} | _arrays(record, *SAMPLES, "speed")
        document["imputed"] = np.ascontiguousarray(record.imputed, bool)
    elif isinstance(record, Fragment):
        document = {field: value for field in _FRAGMENT if (value := getattr(record, field)) is not None}
        document |= _arrays(record, *SAMPLES)
    elif isinstance(record, Reject):
        document = _reject(record)
    elif isinstance(record, Roster):
        document = {"corridor": record.corridor, "segments": {str(way): each for way, each in record.segments.items()}}
    else:
        document = asdict(record)
    return document | {"format_version": FORMAT_VERSION}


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


def _arrays(track: Fragment | Trajectory, *fields: str) -> Document:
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
    detail = reject.detail.encode(errors="backslashreplace").decode()
    places = {field: getattr(reject, field) for field in ("source", "fragment_id", "corridor", "segment")}
    return {"reason": reject.reason.value, "detail": detail, **places, "payload": text, "payload_base64": binary}
