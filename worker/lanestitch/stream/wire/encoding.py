"""The public records, to and from Avro."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import (
    BadRecord,
    Finish,
    Fragment,
    Input,
    Link,
    ProgressMark,
    Reason,
    Reject,
    Roster,
    Trajectory,
)
from lanestitch.stream.wire.avro import Datum, schema
from lanestitch.stream.wire.versions import INPUTS, VERSION, Versions

Result = Trajectory | Reject
Record = Input | Result

DecodeMessage = Callable[[bytes], tuple[str, Datum]]
"""From a whole message, the name of its schema and its datum. Raises ValueError."""

NAMES: dict[type, str] = {
    Fragment: "fragment",
    ProgressMark: "progress_mark",
    Roster: "roster",
    Finish: "finish",
    Trajectory: "trajectory",
    Reject: "reject",
}

_FIELDS = {kind: tuple(field.name for field in fields(kind)) for kind in (*NAMES, Link)}
_ATTRIBUTES = {kind: attrgetter(*names) for kind, names in _FIELDS.items()}
_ITEMS = {kind: itemgetter(*names) for kind, names in _FIELDS.items()}
_SAMPLE_TYPES = {"timestamp": float, "x_position": float, "y_position": float, "speed": float, "imputed": bool}


def encode(record: Record) -> bytes:
    """In single-object encoding. Raises TypeError, ValueError or OverflowError for a value that Avro cannot hold."""
    return schema(NAMES[type(record)]).encode(to_datum(record))


def decode_input(payload: bytes, decode: DecodeMessage | None = None) -> Input:
    """Raises BadRecord. Whether the record makes sense, and keeps to the limits, is for `checks` to judge."""
    name, datum = decoded(payload, decode or _own_versions().decode)
    if name not in INPUTS:
        raise BadRecord(Reason.UNDECODABLE, f"it is a {name}, which is not an input")
    return from_datum(name, datum)  # type: ignore[return-value]


def decoded(payload: bytes, decode: DecodeMessage) -> tuple[str, Datum]:
    """Raises BadRecord."""
    try:
        return decode(payload)
    except LanestitchError:  # The registry's trouble, not the message's.
        raise
    except Exception as fault:
        raise as_bad_record(fault) from None


def as_bad_record(fault: Exception) -> BadRecord:
    """Whatever a record makes its decoding raise must end as a reject, or it would stop every reader for ever."""
    if isinstance(fault, BadRecord):
        return fault
    detail = (
        str(fault) if isinstance(fault, ValueError) else f"decoding it raised {type(fault).__name__}: {fault!s:.200}"
    )
    return BadRecord(Reason.UNDECODABLE, detail)


def to_datum(record: Record) -> Datum:
    """As `Schema.encode` takes it: the samples stay as they are, in numpy arrays or lists."""
    datum = _values(record)
    datum["version"] = VERSION
    if isinstance(record, Trajectory):
        datum["links"] = list(map(_values, record.links))
    elif isinstance(record, Reject):
        # A file's name, and so a message about it, need not be Unicode.
        datum |= {key: datum[key].encode(errors="backslashreplace").decode() for key in ("source", "detail")}
        datum["reason"] = record.reason.value
    elif isinstance(record, Roster):
        datum["directions"] = [{"direction": way, "segments": names} for way, names in datum.pop("segments").items()]
    return datum


def from_datum(name: str, datum: Datum) -> Record:
    """`datum` has every field of the schema `name`. A fragment keeps its arrays. Raises BadRecord."""
    match name:
        case "fragment":
            return Fragment(*_ITEMS[Fragment](datum))
        case "progress_mark":
            return ProgressMark(*_ITEMS[ProgressMark](datum))
        case "roster":
            segments = {one["direction"]: tuple(one["segments"]) for one in datum["directions"]}
            if len(segments) != len(datum["directions"]):
                raise BadRecord(Reason.INVALID, "the roster gives one direction twice")
            return Roster(datum["corridor"], segments)
        case "finish":
            return Finish(datum["id"], tuple(datum["corridors"]))
        case "trajectory":
            changed: Datum = {key: np.array(datum[key], kind) for key, kind in _SAMPLE_TYPES.items()}
            changed["links"] = tuple(Link(*_ITEMS[Link](link)) for link in datum["links"])
            changed["fragment_ids"] = tuple(datum["fragment_ids"])
            return Trajectory(*_ITEMS[Trajectory](datum | changed))
        case _:
            if datum["reason"] not in tuple(Reason):
                raise BadRecord(Reason.UNDECODABLE, f"its reason, {datum['reason']!r:.40}, is from a newer release")
            return Reject(*_ITEMS[Reject](datum | {"reason": Reason(datum["reason"])}))


def _values(record: Any) -> Datum:
    return dict(zip(_FIELDS[type(record)], _ATTRIBUTES[type(record)](record), strict=True))


@cache
def _own_versions() -> Versions:
    return Versions()
