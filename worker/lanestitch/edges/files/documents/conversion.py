"""Make records of documents. Every format is first read into documents: dictionaries, under the file's own names."""

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from lanestitch.edges.files.documents import values
from lanestitch.edges.files.documents.names import ACROSS, ALONG, SAMPLES, candidates, measures_of, position_fields
from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.documents.values import measure_of, number_of, numbers_of, text_of, unwrapped
from lanestitch.edges.files.io.json_text import Document
from lanestitch.edges.roads.given import PLAIN, UNKNOWN_DIRECTION, Given, Raw, given_of, oriented, values_of
from lanestitch.edges.roads.placeholders import NO_ID, NO_ID_DETAIL, without_placeholders
from lanestitch.errors import LanestitchError
from lanestitch.stream.records import public
from lanestitch.stream.records.public import DEFAULT_NAME, BadRecord, Fragment, Input, Link, Reason, Trajectory

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
"""Of all that we write. Another program's file has none."""

GIVEN = "\0given"
"""Under this key a table says what its positions mean. It has dealt with units and placeholders itself."""

_REQUIRED, _FRAGMENT = ("id", *SAMPLES), tuple(field.name for field in dataclasses.fields(Fragment))
_READABLE = frozenset({"None", str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"})
_UNKNOWN_CLASS = "-1"


class Interpreter:
    """Its methods raise BadRecord. What only the stitcher can judge, such as a repeated id, is left to it."""

    def __init__(self, options: InputOptions) -> None:
        self._options, self._unit = options, options.time_unit
        self._keys_for = functools.lru_cache(256)(self._find_keys)

    def input(self, document: Document) -> Input:
        keys = self._keys_for(tuple(document))
        if keys[3] is None and (control := self._control(document)):
            return control
        fragment = self._fragment(document, keys)
        if None in keys[: len(_REQUIRED)]:
            missing = ", ".join(field for field, key in zip(_REQUIRED, keys, strict=False) if key is None)
            detail = f"it has no {missing} (see --columns); its fields are {', '.join(document):.200}"
            raise BadRecord(Reason.INVALID, detail, fragment.id or None)
        if fragment.id in NO_ID:
            raise BadRecord(Reason.INVALID, NO_ID_DETAIL, fragment.id)
        return fragment

    def is_sample(self, document: Document) -> bool:
        """Whether it is a row of a table, with one value in each field."""
        keys = self._keys_for(tuple(document))
        cells = [unwrapped(document.get(key)) for key in keys[1:4]]
        return None not in keys[2:4] and not any(isinstance(c, list | tuple) or getattr(c, "ndim", 0) for c in cells)

    def is_table(self, document: Document) -> bool:
        """Whether it is a whole table, with a column in each field."""
        names = unwrapped(document.get(self._keys_for(tuple(document))[0]))
        columns = (type(each) is type(names) and len(each) == len(names) for each in document.values())
        return type(names) in (list, dict) and all(columns)

    def trajectory(self, document: Document) -> Trajectory:
        """Another program's trajectory may lack much: even its samples, if it lists its fragments."""
        keys = self._keys_for(tuple(document))
        if None in keys[1 : len(_REQUIRED)] and "fragment_ids" not in document:
            raise BadRecord(Reason.INVALID, "it has neither samples nor fragment_ids")
        track = self._fragment(document, keys)
        if given_of(track).degrees:
            raise BadRecord(Reason.INVALID, "it is in degrees, and needs `stitch` to bring it into road coordinates")
        known = np.asarray(track.x_position)[~np.isnan(track.x_position)]
        track = oriented(track, track.direction or (-1 if len(known) and known[-1] < known[0] else 1))
        t, x, y = map(np.asarray, (track.timestamp, track.x_position, track.y_position))
        speed, imputed = (_per_sample(document, field) for field in ("speed", "imputed"))
        if any(len(each) != len(t) for each in (x, y, speed, imputed) if each is not None):
            raise BadRecord(Reason.INVALID, "its arrays differ in length")
        if speed is None:
            with np.errstate(all="ignore"):
                speed = track.direction * np.gradient(x, t) if len(t) > 1 else np.zeros(len(t))
        imputed = np.zeros(len(t), bool) if imputed is None else imputed > 0
        names, links = tuple(_names(_listed(document, "fragment_ids"), "id")), _listed(document, "links")
        return Trajectory(
            *(track.id, track.corridor, track.direction, names, t, x, y, speed, imputed, tuple(map(_link, links))),
            *(track.length, track.width, track.height, track.vehicle_class),
            *(values.flag_of(document.get("late")), text_of(document.get("continues"), "continues")),
        )

    def _find_keys(self, names: tuple[str, ...]) -> tuple[Any, ...]:
        """The key of each field of a fragment, or None; then the fields' scales, and what the positions mean.

        A file's documents have few sets of keys between them, so this is cached.
        """
        fields, columns, units = (*_FRAGMENT, *ALONG, *ACROSS), self._options.columns, self._options.units
        keys = {field: names[found[0]] for field in fields if (found := candidates(field, names, columns))}
        if "timestamp" in keys:
            for field, name in columns.items():
                if name and field in fields and field not in keys:
                    _log.warning("--columns %s=%s: some records have no such field", field, name)
        scales, given = measures_of("field", pair := position_fields(keys, columns), keys, units)
        sources = dict(zip(SAMPLES[1:], pair, strict=True))
        scales = {field: scale for field in _FRAGMENT if (scale := scales.get(sources.get(field, field), 1)) != 1}
        return *(keys.get(sources.get(field, field)) for field in _FRAGMENT), scales, given

    def _fragment(self, document: Document, keys: tuple[Any, ...]) -> Fragment:
        name, t, x, y, direction, corridor, segment, camera, length, width, height, kind, confidence = map(
            document.get, keys[:-2]
        )
        name = text_of(name, "id")
        try:
            kind = text_of(kind, "vehicle_class")
            t = values.times_of([] if t is None else t, self._unit)
            x, y = numbers_of([] if x is None else x, "x_position"), numbers_of([] if y is None else y, "y_position")
            if not isinstance(given := document.get(GIVEN), Given):
                given, (t, x, y) = keys[-1], without_placeholders(t, x, y)
            fragment = Fragment(
                name or "",
                *(t, x, y),
                direction if type(direction) is int and abs(direction) == 1 else _direction(direction),
                text_of(corridor, "corridor") or DEFAULT_NAME,
                text_of(segment, "segment") or DEFAULT_NAME,
                text_of(camera, "camera"),
                measure_of(length, "length"),
                measure_of(width, "width"),
                measure_of(height, "height"),
                None if kind == _UNKNOWN_CLASS else kind,
                measure_of(confidence, "detection_confidence"),
            )
        except BadRecord as fault:
            fault.fragment_id = name
            raise
        for field, scale in keys[-2].items():
            if (value := getattr(fragment, field)) is not None:
                setattr(fragment, field, value * scale)
        return fragment if given == PLAIN else Raw(*values_of(fragment), given=given)  # type: ignore[misc]

    def _control(self, document: Document) -> Input | None:
        corridor = text_of(document.get("corridor"), "corridor") or DEFAULT_NAME
        if isinstance(ways := document.get("directions"), list) and all(isinstance(way, dict) for way in ways):
            document = {"segments": {str(way.get("direction")): way.get("segments") for way in ways}}  # As in Avro.
        if "segments" in document:
            if not isinstance(segments := document["segments"], dict):
                raise BadRecord(Reason.INVALID, "a roster's segments must map each direction to a list of names")
            lists = {_direction(key): tuple(_names(_listed(segments, key), "segment")) for key in segments}
            return public.Roster(corridor, lists)
        if "corridors" in document:
            corridors = tuple(_names(_listed(document, "corridors"), "corridor"))
            return public.Finish(text_of(document.get("id"), "id") or "", corridors)
        if "oldest_open" in document:
            time, oldest = (values.time_of(document.get(key), self._unit) for key in ("time", "oldest_open"))
            segment = text_of(document.get("segment"), "segment") or DEFAULT_NAME
            return public.ProgressMark(time, oldest, _direction(document.get("direction")), corridor, segment)
        return None


def check_version(document: Document, source: str, field: str = "format_version") -> None:
    if str(version := document.get(field)) not in _READABLE and str(text_of(version, field)) not in _READABLE:
        raise LanestitchError(f"{source} has {field} {version!s:.20}: it needs a newer release of lanestitch")


def _direction(value: Any) -> int:
    if np.isnan(number := number_of(value, "direction")):
        return UNKNOWN_DIRECTION
    if number not in (1, -1):
        raise BadRecord(Reason.INVALID, f"direction must be 1 or -1, not {value!r:.40}")
    return int(number)


def _per_sample(document: Document, field: str) -> Any:
    return numbers_of(document[field], field) if isinstance(document.get(field), list | np.ndarray) else None


def _listed(document: Document, field: str) -> list[Any]:
    """A table holds a list as JSON in a cell."""
    with contextlib.suppress(orjson.JSONDecodeError):
        members = orjson.loads(cell) if isinstance(cell := document.get(field) or [], str) else cell
        if isinstance(members, list):
            return members
    raise BadRecord(Reason.INVALID, f"{field} must be a list, not {document[field]!r:.40}")


def _names(members: list[Any], field: str) -> Iterator[str]:
    """I-24 lists merged fragments one level down."""
    for value in members:
        yield from (text_of(each, field) or "" for each in (value if isinstance(value, list) else [value]))


def _link(link: Any) -> Link:
    if not isinstance(link, dict):
        raise BadRecord(Reason.INVALID, f"a link must be an object, not {link!r:.40}")
    predecessor, successor = _names([link.get("predecessor"), link.get("successor")], "id")
    return Link(predecessor, successor, *(number_of(link.get(field), field) for field in ("gap", "confidence")))
